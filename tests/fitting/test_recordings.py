"""Recordings that cannot be fitted are refused with the cause, before anything is built."""

import neo
import numpy as np
import pytest
import quantities as pq
from fitting.known_cells import KnownGif, noisy_current, signal

import tcnet
from tcnet.errors import on_the_command_line
from tcnet.fitting.model_selection import estimate_models
from tcnet.fitting.recordings import ClampRecording, load_sweeps, train_test_split
from tcnet.fitting.regressors import binned

CELL = KnownGif()
V, CURRENT = GOOD = CELL.sweep(noisy_current(5, 1), 1)
TEST = CELL.sweep(noisy_current(1, 2), 1)


def with_gap(original, value):
    samples = original.magnitude.copy()
    samples[20_000:21_000] = value
    return original.duplicate_with_new_data(samples)


def halved(original):
    return signal(original.magnitude[::2], original.units, step=0.2)


def sweeps_of(*pairs):
    return load_sweeps(ClampRecording(list(pairs), threshold="0 mV"))


IRREGULAR = neo.IrregularlySampledSignal([0, 1, 5] * pq.ms, [1, 2, 3] * pq.mV)
STEADY = 300 + 0.5 * np.random.default_rng(0).normal(size=50_000)
CASES = {
    "no current channel in the training": ((V, None), TEST),
    "no current channel in sweep 1 of the test": (GOOD, [TEST, (TEST[0], None)]),
    "Too few spikes. The training recording has 0": (
        CELL.sweep(noisy_current(2, 1, 0, 20), 1),
        TEST,
    ),
    "test recording has no spikes": (GOOD, CELL.sweep(noisy_current(1, 1, 0, 20), 1)),
    "constant at 300 pA": (CELL.sweep(STEADY, 1), TEST),
    "rates differ: the voltage .* 10 kHz and its current at 5 kHz": ((V, halved(CURRENT)), TEST),
    "rates differ: the training .* test recording at 5": (GOOD, tuple(map(halved, TEST))),
    "rates differ: sweep 0 .* sweep 1": ([GOOD, tuple(map(halved, GOOD))], TEST),
    "voltage .* 1000 sample.* NaN .* first at 2 s": ((with_gap(V, np.nan), CURRENT), TEST),
    "current .* NaN or infinite": ((V, with_gap(CURRENT, np.inf)), TEST),
    "gap .* exactly 0 mV from 2 s to 2.1 s": ((with_gap(V, 0), with_gap(CURRENT, 0)), TEST),
    "gap .* exactly -60 mV": ((with_gap(V, -60), CURRENT), TEST),
    "sampled evenly with no gaps": ((IRREGULAR, CURRENT), TEST),
    "50000 samples .* current 49000": ((V, CURRENT[:49_000]), TEST),
    "same stimulus: the current of sweep 2": (GOOD, [TEST, TEST, (TEST[0], TEST[1] * 1.1)]),
    "same stimulus: sweep 0 lasts 1 s and sweep 1 5 s": (GOOD, [TEST, GOOD]),
    "voltage .* needs a unit like mV": ((CURRENT, V), TEST),
    r"a pair \(voltage, current\)": (V, CURRENT),
}


@pytest.mark.parametrize("message", CASES)
def test_the_message_names_the_cause(message):
    with pytest.raises(tcnet.TcnetError, match=message):
        tcnet.fit(*CASES[message])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"trials": 1}, "2 or more"),
        ({"refractory": "0.1 ms"}, "at least one bin, 0.5 ms"),
        ({"refractory": 4}, "needs a unit"),
        ({"time_constants": []}, "1 to 12 time constants"),
        ({"spikes": [1, 9] * pq.s}, "outside the training recording"),
        ({"test_spikes": [[1] * pq.ms] * 2}, "one spike train for each of the 1 test"),
    ],
)
def test_bad_options(option, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        tcnet.fit(GOOD, TEST, **option)


@pytest.mark.parametrize("current", [signal(-CURRENT.magnitude), signal(noisy_current(5, 7))])
def test_a_current_that_did_not_drive_the_cell(current):
    with pytest.raises(tcnet.TcnetError, match="does not rise with the current"):
        estimate_models(binned(sweeps_of((V, current)), 4e-3, np.array([0.01, 0.1])))


def test_amplifier_noise_does_not_make_repeats_differ():
    noise = np.random.default_rng(0).normal(scale=20, size=(3, 10_000, 1)) * pq.pA
    test = sweeps_of(*((TEST[0], TEST[1] + one) for one in noise))
    assert len(train_test_split(sweeps_of(GOOD), test).test) == 3


def test_scoring_on_the_training_stimulus_is_pointed_out():
    with pytest.warns(tcnet.TcnetWarning, match="also in the training"):
        train_test_split(sweeps_of(GOOD), sweeps_of(GOOD))


@pytest.mark.parametrize(("seeds", "fitted", "repeats"), [((1, 1), [4, 4], 2), ((1, 2), [5, 3], 1)])
def test_several_sweeps_are_split_by_time(seeds, fitted, repeats):
    sweeps = sweeps_of(*(CELL.sweep(noisy_current(5, seed), k) for k, seed in enumerate(seeds)))
    with pytest.warns(tcnet.TcnetWarning, match="split by time"):
        split = train_test_split(sweeps, None)
    scored = sum((sweep.spikes >= split.scored_from).sum() for sweep in split.test)
    assert [sweep.duration for sweep in split.training] == pytest.approx(fitted)
    assert len(split.test) == repeats
    assert scored + sum(len(s.spikes) for s in split.training) == sum(len(s.spikes) for s in sweeps)


def test_a_faster_recording_on_a_later_clock_gives_the_same_sweep():
    fast = [signal(np.repeat(s.magnitude, 5), s.units, 0.02, t_start=7 * pq.s) for s in GOOD]
    (plain,), (reduced,) = sweeps_of(GOOD), sweeps_of(tuple(fast))
    assert reduced.period == pytest.approx(plain.period)
    np.testing.assert_allclose(reduced.current, plain.current, atol=1e-18)
    assert reduced.spikes == pytest.approx(plain.spikes, abs=1e-4)


@pytest.mark.parametrize(
    ("given", "keywords", "flags"),
    [
        (
            ((V, None), TEST),
            'name it: current_channel=1, current_unit="pA".',
            "name it: --current-channel 1 --current-unit pA.",
        ),
        (
            CASES["Too few spikes. The training recording has 0"],
            "lower threshold=, or give spikes=.",
            "lower --threshold, or give their times",
        ),
        (CASES["test recording has no spikes"], "lower threshold=.", "lower --threshold."),
        (CASES["constant at 300 pA"], "check current_channel=", "check --current-channel"),
    ],
)
def test_python_users_read_of_keywords_and_command_line_users_of_flags(given, keywords, flags):
    with pytest.raises(tcnet.TcnetError) as in_python:
        tcnet.fit(*given)
    with on_the_command_line(), pytest.raises(tcnet.TcnetError) as in_a_shell:
        tcnet.fit(*given)
    assert keywords in str(in_python.value)
    assert "--" not in str(in_python.value)
    assert flags in str(in_a_shell.value)
    assert "=" not in str(in_a_shell.value)
