import numpy as np
import pytest
from scipy import stats

import tcnet
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation

DT = 0.025
PROCESSES = tcnet.Model(
    """
    dx/dt = -x/tau + sigma*sqrt(2/tau)*xi_x : 1
    dy/dt = -y/tau + sigma*sqrt(2/tau)*xi_y : 1
    s : 1
    """,
    {"tau": "2 ms", "sigma": 0.2},
    initial={"x": "sigma*randn()", "y": "sigma*randn()", "s": "rand()"},
)


def traces(trials=64, duration="400 ms", seed=0, dt=f"{DT} ms", **parameters):
    """x, y and s as arrays of (trial, sample)."""
    run = tcnet.simulate(
        PROCESSES.replace(**parameters),
        trials=trials,
        duration=duration,
        seed=seed,
        record=["x", "y", "s"],
        dt=dt,
        record_dt=dt,
    )
    return [np.hstack([signal.magnitude for signal in run.signals(name)]).T for name in "xys"]


@pytest.fixture(scope="module")
def kicks():
    """The standard normal numbers behind x and y, recovered from the exact update."""
    decay = np.exp(-DT / 2)
    return [(z[:, 1:] - decay * z[:, :-1]) / (0.2 * np.sqrt(1 - decay**2)) for z in traces()[:2]]


def test_the_kicks_are_standard_normal_out_into_the_tails(kicks):
    z = np.ravel(kicks)
    assert stats.kstest(z, "norm").pvalue > 0.001
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size))
    assert stats.kurtosis(z) == pytest.approx(0, abs=4 * np.sqrt(24 / z.size))
    for depth in (3, 4):
        expected = 2 * stats.norm.sf(depth) * z.size
        assert np.sum(np.abs(z) > depth) == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.parametrize("shape", [lambda z: z, lambda z: z**2 - 1], ids=["values", "sizes"])
def test_kicks_are_independent_between_trials_variables_and_steps(kicks, shape):
    rows = shape(np.vstack(kicks))
    pairs = np.corrcoef(rows)[np.triu_indices(len(rows), 1)] * np.sqrt(rows.shape[1])
    assert stats.kstest(pairs, "norm").pvalue > 0.001
    assert np.abs(pairs).max() < 5
    for lag in (1, 2, 3, 16, 256):
        assert abs(np.corrcoef(rows[:, lag:].ravel(), rows[:, :-lag].ravel())[0, 1]) < 0.003


@pytest.mark.parametrize("dt", [0.1, 2])
def test_variance_and_autocorrelation_hold_at_any_step(dt):
    x, _, _ = traces(duration="4 s", dt=f"{dt} ms")
    assert x.std() == pytest.approx(0.2, rel=0.01)
    lag = round(2 / dt)
    assert np.mean(x[:, lag:] * x[:, :-lag]) / x.var() == pytest.approx(np.exp(-1), abs=0.01)


def test_random_starting_values_have_their_distributions():
    x, y, s = (values[:, 0] for values in traces(trials=500, duration="0.1 ms"))
    assert stats.kstest(x / 0.2, "norm").pvalue > 0.001
    assert stats.kstest(s, "uniform").pvalue > 0.001
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.15


def test_the_noise_does_not_depend_on_parameters_or_on_the_number_of_trials():
    few, many = traces(3, "5 ms")[0], traces(40, "5 ms", sigma=0.4)[0]
    np.testing.assert_allclose(2 * few, many[:3], atol=1e-6)
    assert not np.allclose(few, traces(3, "5 ms", seed=1)[0], atol=0.01)


def spikes(run):
    return [train.magnitude.tolist() for train in run.spiketrains]


def test_one_seed_gives_the_same_spikes_on_any_number_of_workers():
    def run(seed, workers):
        drive = tcnet.FrozenPoisson("70 Hz")
        return spikes(
            tcnet.simulate("thalamocortical", drive, trials=40, seed=seed, workers=workers)
        )

    assert run(1, 1) == run(1, 2) == run(1, 3)
    assert all(first != second for first, second in zip(run(1, 1), run(2, 1), strict=True))


@pytest.mark.parametrize(
    ("model", "inputs", "name", "values"),
    [
        ("thalamocortical", None, "g_syn", ["0.5 mS/cm2", "1 mS/cm2", "2 mS/cm2"]),
        (
            tcnet.load_model("lif").with_noise("0.1 nA"),
            # With a current, it has the build that other tests use.
            tcnet.Step("0 nA"),
            "I_app",
            ["0.2 nA", "0.3 nA", "2 nA"],
        ),
    ],
    ids=["staggered", "reset"],
)
def test_a_trial_does_not_depend_on_its_neighbours_in_a_batch(model, inputs, name, values):
    simulation = Simulation.of(model, inputs, duration="500 ms")
    trials = [Trial(simulation.replace({name: value}), k, 5) for value in values for k in range(7)]
    together = run_trials(trials, 1)
    for k in (0, 9, 20):
        (alone,) = run_trials([trials[k]])
        assert len(alone.spikes["cell"][0])
        np.testing.assert_array_equal(alone.spikes["cell"][0], together[k].spikes["cell"][0])
