"""Points that share a batch also share work, and must come out as each does alone."""

import numpy as np
import pytest

import tcnet
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation

VARIED = {
    "a conductance": [{"g_syn": f"{g} mS/cm2"} for g in (0.5, 1, 2, 3)],
    "the noise": [{"noise": size} for size in (0.1, 0.2, 0.2, 0.3)],
    "the synapse's time constant": [{"tau_syn": f"{tau} ms"} for tau in (1, 1, 2, 3)],
    "the input, from its first spike on": [{"input.rate": f"{r} Hz"} for r in (40, 40, 40, 90)],
}


@pytest.mark.parametrize(
    "trials", [5, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 16, 30))]
)
@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.parametrize("varied", VARIED)
def test_a_point_is_the_same_beside_others_as_alone(varied, frozen, trials):
    drive = tcnet.Poisson("70 Hz", frozen=frozen)
    simulation = Simulation.of("thalamocortical", drive, duration="150 ms", record=["a_syn", "eta"])
    simulations = [simulation.replace(values) for values in VARIED[varied]] * (1 + 10 // trials)
    points = [[Trial(each, number) for number in range(trials)] for each in simulations]
    together = run_trials([trial for point in points for trial in point], workers=1)
    alone = [outcome for point in points for outcome in run_trials(point, workers=1)]
    assert sum(len(outcome.spikes["cell"][0]) for outcome in alone) > len(alone)
    for got, expected in zip(together, alone, strict=True):
        np.testing.assert_equal(got.spikes, expected.spikes)
        np.testing.assert_equal(got.traces, expected.traces)
        np.testing.assert_equal(got.final, expected.final)
