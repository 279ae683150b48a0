"""Whether sweeps were given the same current, as repeats must be."""

from collections.abc import Sequence

import numpy as np

from tcnet.io.file_format import Injected, Span, Trace
from tcnet.io.spike_shape import noise_level

UNKNOWN_CURRENT = "unknown"
# Currents are compared as means over this time in seconds, which removes most of their noise.
_SMOOTHING = 5e-3
# In pA. More noise than this from sample to sample is the stimulus itself.
_AMPLIFIER_NOISE = 25
_NEGLIGIBLE = 2
_SAME_WITHIN = 0.05


def smoothed(current: Trace, is_certain: bool) -> Injected:
    """A current in pA, reduced to what a comparison needs."""
    values, size = np.nan_to_num(current.values), max(1, round(_SMOOTHING / current.step))
    means = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
    noise = min(noise_level(values), _AMPLIFIER_NOISE) / size**0.5
    return Injected(Trace(means, current.start, size * current.step), noise, is_certain)


def current_labels(currents: Sequence[Injected | None], window: Span | None) -> list[str]:
    """A name for each sweep's current within the window. Repeats share theirs."""
    known = [each.trace for each in currents if each and len(each.trace.values)]
    if not known:
        return [UNKNOWN_CURRENT] * len(currents)
    step = max(trace.step for trace in known)
    start = max(trace.start for trace in known)
    stop = min(trace.start + len(trace.values) * trace.step for trace in known)
    if window:
        start, stop = max(start, window[0]), min(stop, window[1])
    # A mean at the edge of the window may reach outside it.
    times = np.arange(start + step, stop - 2 * step, step)
    kinds: list[np.ndarray] = []
    codes: list[int | None] = []
    for current in currents:
        if not current or not len(current.trace.values) or not len(times):
            codes.append(None)
            continue
        trace = current.trace
        values = np.interp(
            times, trace.start + trace.step * np.arange(len(trace.values)), trace.values
        )
        code = next(
            (n for n, kind in enumerate(kinds) if _is_same(kind, values, current.noise)), None
        )
        if code is None:
            code = len(kinds)
            kinds.append(values)
        codes.append(code)
    names = [_size_of_step(kind) for kind in kinds]
    if "" in names or len(set(names)) < len(names):
        names = [f"waveform_{number}" for number in range(len(kinds))]
    return [UNKNOWN_CURRENT if code is None else names[code] for code in codes]


def _is_same(one: np.ndarray, other: np.ndarray, noise: float) -> bool:
    """Whether two currents differ by no more than noise, both on average and at their worst."""
    error = np.abs(one - other)
    if np.sqrt(np.mean(error**2)) > max(_SAME_WITHIN * one.std(), _NEGLIGIBLE, 3 * noise):
        return False
    # Brief pulses hardly move that mean.
    return bool(error.max() <= max(2 * _SAME_WITHIN * np.ptp(one), 5 * _NEGLIGIBLE, 10 * noise))


def _size_of_step(values: np.ndarray) -> str:
    """Such as "100pA", for a current that mostly holds its first value or one other."""
    farthest = values[np.abs(values - values[0]).argmax()]
    slack = max(0.1 * abs(farthest - values[0]), 2 * _NEGLIGIBLE)
    at_step = np.abs(values - farthest) <= slack
    if (at_step | (np.abs(values - values[0]) <= slack)).mean() < 0.9:
        return ""
    return f"{round(float(np.median(values[at_step])))}pA"


def as_ranges(numbers: Sequence[int]) -> str:
    """Numbers as --sweeps takes them: 0-2,5."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(
        f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)
    )
