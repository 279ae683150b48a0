"""Action potentials by their shape: how fast they rise, and how far they stand out.

No rule for counting depends on the absolute voltage, so a plateau or an offset changes nothing.
Voltages are in mV and times in ms.
"""

import warnings
from typing import NamedTuple

import numpy as np

# A spike must rise and fall again within this time of its peak.
_REACH = 20.0
_LEAST_HEIGHT, _LEAST_RATE = 20.0, 10.0
# Under strong drive, spikes grow low and slow. They count if they reach into the upper 45 % of
# the full spikes in their trace.
_STUNTED_HEIGHT, _STUNTED_RATE = 15.0, 1.5
_LOWEST_PEAK_SEEN = 10.0
# No membrane discharges this quickly by itself, so a narrower peak needs no further test.
_NARROW = 3.0
# No spike is as narrow as this, but a model may draw its spikes as a single sample.
_GLITCH = 0.15
_NOTCH_WITHIN = 5.0
_NOISE_DEVIATIONS = 10


class ShapedSpikes(NamedTuple):
    """The spikes in fractional samples, and how many peaks were doubtful in each way."""

    samples: np.ndarray
    stunted: int = 0
    too_small: int = 0
    glitches: int = 0


class _Peaks(NamedTuple):
    """One value for each peak."""

    # Where it is timed, in fractional samples.
    upstroke: np.ndarray
    top: np.ndarray
    height: np.ndarray
    # The steepest rise, in mV/ms, and the width at half the height.
    rate: np.ndarray
    width: np.ndarray
    # 1 or 0: whether the rise gathers speed, and whether the top is flat.
    accelerates: np.ndarray
    is_flat: np.ndarray
    prominence: np.ndarray


def spikes_by_shape(trace: np.ndarray, step: float) -> ShapedSpikes:
    """The spikes in a trace in mV that is sampled every `step` ms."""
    known = np.isfinite(trace)
    if known.sum() < 3:
        return ShapedSpikes(np.empty(0))
    if not known.all():
        trace = np.interp(np.arange(len(trace)), np.flatnonzero(known), trace[known])
    peaks = _measure(trace, step)
    # A passive charge rises fastest at its foot, and a command has straight sides or a flat top.
    is_shaped = (peaks.width <= _NARROW) | ((peaks.accelerates > 0) & (peaks.is_flat == 0))
    is_fast = is_shaped & (peaks.rate >= _LEAST_RATE)
    full = is_fast & (peaks.height >= _LEAST_HEIGHT)
    is_glitch = peaks.width < _GLITCH
    if not (full & ~is_glitch).any():
        is_glitch &= peaks.top < 0
    full &= ~is_glitch
    stunted = np.zeros_like(full)
    if full.any():
        full &= peaks.height >= np.quantile(peaks.height[full], 0.75, method="lower") / 4
        high = np.median((peaks.top - 0.45 * peaks.height)[full])
        stunted = (peaks.top >= high) & (peaks.height >= _STUNTED_HEIGHT) & ~full & ~is_glitch
        stunted &= (peaks.rate >= _STUNTED_RATE) & (peaks.is_flat == 0)
    counted = (full | stunted) & ~_is_notch(peaks, step)
    return ShapedSpikes(
        peaks.upstroke[counted],
        stunted=int((counted & stunted).sum()),
        too_small=int((is_fast & ~is_glitch & ~full & ~stunted).sum()),
        glitches=int((is_glitch & (peaks.height >= _LEAST_HEIGHT)).sum()),
    )


def _measure(trace: np.ndarray, step: float) -> _Peaks:
    """The shape of every peak that stands clear of the noise."""
    from scipy.signal import find_peaks

    reach = max(2, round(_REACH / step))
    least = max(_LOWEST_PEAK_SEEN, _NOISE_DEVIATIONS * noise_level(trace))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some peaks have a prominence of 0")  # Long, flat tops.
        places, found = find_peaks(trace, prominence=least, wlen=2 * reach + 1)
    rows, last = [], None
    for place, prominence in zip(places, found["prominences"], strict=True):
        # Two equal samples at the top of one spike are two peaks to SciPy.
        if last is not None and trace[last:place].min() > min(trace[[last, place]]) - least:
            continue
        last, first = place, max(0, place - reach)
        around = trace[first : place + reach + 1]
        # The rebound within a stimulus artefact is prominent, but stays near the baseline.
        height = min(prominence, trace[place] - np.quantile(around, 0.25))
        if height >= least:
            upstroke, *rest = _describe(around, place - first, height, step)
            rows.append((first + upstroke, *rest, prominence))
    return _Peaks._make(np.reshape(rows, (-1, len(_Peaks._fields))).T)


def _describe(around: np.ndarray, peak: int, height: float, step: float) -> tuple[float, ...]:
    """One peak's values for `_Peaks`, in their order and without the prominence."""
    top, before, after = around[peak], around[peak::-1], around[peak:]

    def rise(share: float, whole: float = height) -> float:
        return _samples_until(before, top - (1 - share) * whole)

    def width(share: float) -> float:
        return rise(share) + _samples_until(after, top - (1 - share) * height)

    whole = top - before.min()
    foot, flank = rise(0.1, whole) - rise(0.3, whole), rise(0.3, whole) - rise(0.5, whole)
    # 0 mV is the customary time of a spike. Where the upstroke misses it, take a point nearby.
    timed_at = max(0.0 if top > 0 else top - 0.1 * height, top - 0.75 * height)
    # Over a good part of the upstroke, because noise rules the slope between two samples.
    steepest = min(rise(share) - rise(share + 0.3) for share in (0.2, 0.4, 0.6))
    return (
        peak - _samples_until(before, timed_at),
        top,
        height,
        0.3 * height / (step * steepest),
        step * width(0.5),
        foot > 1.25 * flank,
        width(0.9) > 0.75 * width(0.5),
    )


def _samples_until(side: np.ndarray, level: float) -> float:
    """How far from the peak, which is its first sample, this side falls below `level`."""
    below = int(np.argmax(side < level))
    return below - (level - side[below]) / (side[below - 1] - side[below])


def _is_notch(peaks: _Peaks, step: float) -> np.ndarray:
    """Whether a peak is a ripple on the flank of a far taller one."""
    reach = _NOTCH_WITHIN / step
    order = np.maximum.accumulate(peaks.upstroke)
    lows, highs = np.searchsorted(order, [order - reach, order + reach])
    tallest = [peaks.prominence[low:high].max() for low, high in zip(lows, highs, strict=True)]
    return 3 * peaks.prominence < tallest


def noise_level(samples: np.ndarray) -> float:
    """The standard deviation of the noise from one sample to the next."""
    if len(samples) < 100:
        return 0.0
    # Second differences leave out slopes. The median leaves out spikes and steps.
    return float(np.nanmedian(np.abs(np.diff(samples[:1_000_000], 2)))) / (0.6745 * 6**0.5)
