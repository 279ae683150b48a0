"""What is fitted and what is scored, and whether the recordings can serve for each."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from tcnet.errors import TcnetError, TcnetWarning
from tcnet.fitting.recordings import Sweep, block_means, check_rates

FEWEST_SPIKES = 20
_TEST_SHARE = 0.2
# Before the scored part of a split recording, the model runs this long to build up adaptation.
_RUN_IN = 3.0
# Currents are compared as means over this time, which removes the amplifier's noise.
_SMOOTHING = 5e-3
_SAME_WITHIN = 0.05


@dataclass(frozen=True)
class Protocol:
    """Sweeps to fit, and repeats of one stimulus to score from the time `scored_from` on."""

    training: list[Sweep]
    test: list[Sweep]
    scored_from: float
    summary: str


def plan(training: list[Sweep], test: list[Sweep] | None) -> Protocol:
    """Check the recordings. With no test sweeps, keep the end of the training for scoring."""
    _check_current(training)
    _check_spikes(training, "The training recording")
    if test is None:
        return _split(training)
    rates = training[0].recorded_rate, test[0].recorded_rate
    check_rates(*rates, "the training recording", "the test recording")
    if difference := _difference(test):
        raise TcnetError(
            f"The test sweeps do not have the same stimulus: {difference}. Scores compare "
            "repeats of one frozen current, so keep only the sweeps that repeat it."
        )
    if not any(len(sweep.spikes) for sweep in test):
        raise TcnetError(
            "The test recording has no spikes, too few to score a prediction. "
            "If its spikes peak below the detection threshold, lower --threshold."
        )
    if any(not _difference([test[0], sweep]) for sweep in training):
        _warn("The test stimulus is also in the training recording, so the scores are too high.")
    return Protocol(
        training, test, 0, f"Fitted to {_content(training)}; scored on {_content(test)}."
    )


def _split(sweeps: list[Sweep]) -> Protocol:
    if _difference(sweeps):
        # Different sweeps are scored end to end, as one trial.
        starts = np.cumsum([0, *(sweep.duration for sweep in sweeps)])
        placed = list(zip(sweeps, starts, strict=False))
        repeats = [
            replace(
                sweeps[0],
                voltage=np.concatenate([sweep.voltage for sweep in sweeps]),
                current=np.concatenate([sweep.current for sweep in sweeps]),
                spikes=np.concatenate([sweep.spikes + start for sweep, start in placed]),
            )
        ]
    else:
        placed, repeats = [(sweep, 0) for sweep in sweeps], sweeps
    end = repeats[0].duration
    cut = (1 - _TEST_SHARE) * end
    training = [s.between(0, cut - start) for s, start in placed if cut - start > _SMOOTHING]
    _check_current(training)
    _check_spikes(training, f"The first {cut:g} s of the recording, which are left to fit,")
    run_in = min(cut, _RUN_IN)
    test = [sweep.between(cut - run_in, end) for sweep in repeats]
    if not any((sweep.spikes >= run_in).any() for sweep in test):
        raise TcnetError(
            f"There are no spikes after {cut:g} s, too few to score a prediction. "
            "Give a test recording, or cut off the silent end."
        )
    summary = (
        f"There is no test recording, so the recording was split by time at {cut:g} s: fitted to "
        f"{_content(training)}; scored on {_content([s.between(cut, end) for s in repeats])}."
    )
    _warn(summary)
    return Protocol(training, test, run_in, summary)


def _smoothed(sweep: Sweep) -> np.ndarray:
    return block_means(sweep.current, max(1, round(_SMOOTHING / sweep.period)))


def _difference(sweeps: list[Sweep]) -> str:
    """In words, how the sweeps' currents differ; empty if they are repeats."""
    for number, sweep in enumerate(sweeps):
        if len(sweep.current) != len(sweeps[0].current):
            return f"sweep 0 lasts {sweeps[0].duration:g} s and sweep {number} {sweep.duration:g} s"
    currents = np.array([_smoothed(sweep) for sweep in sweeps])
    typical = np.abs(currents - np.median(currents, axis=0)).sum(axis=1).argmin()
    distances = np.sqrt(np.mean((currents - currents[typical]) ** 2, axis=1))
    if distances.max() <= max(_SAME_WITHIN * currents[typical].std(), 1e-12):
        return ""
    return (
        f"the current of sweep {distances.argmax()} differs from that of sweep {typical} by "
        f"{distances.max() * 1e12:.3g} pA (root mean square)"
    )


def _check_current(sweeps: list[Sweep]) -> None:
    current = np.concatenate([_smoothed(sweep) for sweep in sweeps])
    if current.std() < max(0.5e-12, 0.01 * abs(current.mean())):
        raise TcnetError(
            f"The training current is constant at {current.mean() * 1e12:.3g} pA, so it cannot "
            "tell the capacitance from the leak. Record with a fluctuating current, or check "
            "--current-channel and --current-unit."
        )


def _check_spikes(sweeps: list[Sweep], name: str) -> None:
    if (count := sum(len(sweep.spikes) for sweep in sweeps)) < FEWEST_SPIKES:
        peak = max(sweep.voltage.max() for sweep in sweeps)
        raise TcnetError(
            f"Too few spikes. {name} has {count}; a fit needs {FEWEST_SPIKES}, and does well "
            "from about 200. Record longer or with more current. If spikes were missed (the "
            f"voltage peaks at {peak * 1e3:.0f} mV), lower --threshold, or give spikes= in Python."
        )


def _content(sweeps: list[Sweep]) -> str:
    seconds, spikes = sum(s.duration for s in sweeps), sum(len(s.spikes) for s in sweeps)
    return f"{len(sweeps)} sweep{'s' * (len(sweeps) > 1)} ({seconds:g} s, {spikes} spikes)"


def _warn(message: str) -> None:
    warnings.warn(message, TcnetWarning, stacklevel=4)
