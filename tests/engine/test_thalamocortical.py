import numpy as np
import pytest
import quantities as pq

import tcnet

DEFAULT_CURRENTS = ["tonic", "driven", "tonic_inhibited", "bursting"]
# With the T, H and A currents too, these need another build.
ALL_CURRENTS = ["all_currents", "hyperpolarised"]
CASES = DEFAULT_CURRENTS + ALL_CURRENTS


@pytest.fixture
def worst_error(reference):
    data = reference("thalamocortical")

    def of(name, **settings):
        case = next(case for case in data["cases"] if case["name"] == name)
        run = tcnet.simulate(
            tcnet.load_model("thalamocortical", **case["parameters"]),
            tcnet.SpikeTimes(data["input_spikes_ms"] * pq.ms),
            duration=data["duration_ms"] * pq.ms,
            **settings,
        )
        assert len(run.spiketrains[0]) == len(case["spike_times_ms"])
        return np.abs(run.spiketrains[0].magnitude - case["spike_times_ms"]).max()

    return of


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        *((case, None) for case in DEFAULT_CURRENTS),
        *(pytest.param(case, None, marks=pytest.mark.slow) for case in ALL_CURRENTS),
        # Single precision is what a run with noise gets.
        *(pytest.param(case, "single", marks=pytest.mark.slow) for case in DEFAULT_CURRENTS),
        *((case, "single") for case in ALL_CURRENTS),
    ],
)
def test_reference_spikes_at_the_default_step(worst_error, case, precision):
    assert worst_error(case, precision=precision) < 0.3


@pytest.mark.parametrize("case", ["tonic", "driven"])
def test_halving_the_step_quarters_the_error(worst_error, case):
    errors = [worst_error(case, dt=dt * pq.ms, precision="double") for dt in (0.05, 0.025, 0.0125)]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_untuned_path_gives_the_reference_spikes(worst_error, case):
    assert worst_error(case, path="untuned") < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("compiler", "flags"),
    [
        ("clang++", ""),
        ("clang++", "-march=x86-64"),
        ("g++", "-march=x86-64"),
        ("g++", "-march=haswell"),
    ],
)
def test_other_compilers_and_instruction_sets(worst_error, toolchain, compiler, flags, precision):
    toolchain(compiler, flags)
    assert max(worst_error(case, precision=precision) for case in CASES) < 0.3


@pytest.mark.slow
def test_with_noise_the_two_paths_agree_within_sampling_error():
    cell = tcnet.load_model("thalamocortical", g_L="0.2 mS/cm2", g_syn="2 mS/cm2")
    drive = tcnet.FrozenPoisson("70 Hz", "5 ms")
    figures = []
    for path, trials in (("tuned", 200), ("untuned", 60)):
        run = tcnet.simulate(cell, drive, trials=trials, duration="2 s", seed=4, path=path)
        assert run.path == path
        counts = np.array([len(train) for train in run.spiketrains])
        score = tcnet.reliability(run.spiketrains, ["isi_reliability"])["isi_reliability"]
        errors = counts.std() / np.sqrt(trials), (score.ci[1] - score.ci[0]) / 4
        figures.append(((counts.mean(), score.value), errors))
    (tuned, tuned_error), (untuned, untuned_error) = np.array(figures)
    error = np.hypot(tuned_error, untuned_error)
    assert (error < 0.1 * tuned).all()
    assert (np.abs(tuned - untuned) < 3 * error).all()
