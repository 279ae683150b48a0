"""The training sweeps in short bins, and the regressors that are derived from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.fitting.recordings import SweepSamples, block_means
from tcnet.measures.kernels import kernel

_BIN = 0.5e-3
# The upstroke begins this long before a spike is detected.
UPSTROKE = 1.5e-3
# A run-away regression is held within this voltage, and then loses on its error.
_VOLTAGE_LIMIT = 0.5


@dataclass(frozen=True)
class Bins:
    """All sweeps end to end, with a value for each bin of length `width`."""

    width: float
    refractory: float
    v_reset: float
    # At the bin's start. Upstrokes are cut off, and refractory periods lie at `v_reset`.
    voltage: ndarray
    change: ndarray
    current: ndarray
    starts_sweep: ndarray
    fired: ndarray
    # The share of the bin that lies outside refractory periods.
    active: ndarray
    # Whether the whole bin is clear of spikes.
    subthreshold: ndarray
    # Past spikes, decaying with each of `time_constants`: a column each.
    history: ndarray
    time_constants: ndarray


class VoltageFilters(NamedTuple):
    """Low-pass filters of the voltage, which is first clipped to `low`..`high`.

    A `paused` filter stands still in the refractory period. At a spike, it keeps the share
    `retained` of its distance from `low`.
    """

    tau: ndarray
    low: ndarray
    high: ndarray
    paused: ndarray
    retained: ndarray

    def followed_by(self, others: "VoltageFilters") -> "VoltageFilters":
        """These filters, and then the others."""
        return VoltageFilters._make(np.concatenate(pair) for pair in zip(self, others, strict=True))


def bin_size(sweep: SweepSamples) -> int:
    """How many samples make a bin."""
    return max(1, round(_BIN / sweep.period))


def voltage_after_spikes(sweeps: list[SweepSamples], lags: ndarray) -> ndarray:
    """The mean voltage at each lag after a spike."""
    samples = [
        np.interp((s.spikes[:, None] + lags) / s.period, np.arange(len(s.voltage)), s.voltage)
        for s in sweeps
    ]
    return np.concatenate(samples).mean(axis=0)


def binned(sweeps: list[SweepSamples], refractory: float, time_constants: ndarray) -> Bins:
    """The sweeps end to end in bins, for a model with this refractory period."""
    size = bin_size(sweeps[0])
    v_reset = float(voltage_after_spikes(sweeps, np.array([refractory]))[0])
    parts = [_binned(sweep, size, refractory, v_reset, time_constants) for sweep in sweeps]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    width = size * sweeps[0].period
    return Bins(width, refractory, v_reset, time_constants=time_constants, **columns)


def _binned(
    sweep: SweepSamples, size: int, refractory: float, v_reset: float, time_constants: ndarray
) -> dict[str, ndarray]:
    """One sweep's part of each array in `Bins`, by the array's name."""
    width, current = size * sweep.period, block_means(sweep.current, size)
    count = len(current)
    recorded, starts = sweep.voltage[::size][:count], width * np.arange(count)
    spikes = sweep.spikes[sweep.spikes < count * width]
    places = np.minimum(spikes / width, count - 1).astype(int)
    fired = np.bincount(places, minlength=count) > 0
    fenced = np.concatenate([[-np.inf], spikes, [np.inf]])
    earlier = np.cumsum(np.bincount(places + 1, minlength=count + 1))[:count]
    since, until = starts - fenced[earlier], fenced[earlier + 1] - starts
    rising = until < UPSTROKE + width
    subthreshold = (since >= refractory) & ~rising
    subthreshold[-1] = False
    voltage = np.where(since < refractory, v_reset, recorded)
    # Through an upstroke, the voltage keeps the last value that it had before.
    voltage = voltage[np.maximum.accumulate(np.where(until >= UPSTROKE, np.arange(count), 0))]
    # Each filter's value just after each spike, from which it decays until the next.
    peaks = np.zeros((len(spikes) + 1, len(time_constants)))
    for k, interval in enumerate(np.diff(fenced[:-1])):
        peaks[k + 1] = 1 + peaks[k] * np.exp(-interval / time_constants)
    return {
        "voltage": voltage,
        "change": np.diff(recorded, append=recorded[-1]),
        "current": current,
        "starts_sweep": starts == 0,
        "fired": fired,
        "active": np.clip((since + width - refractory) / width, 0, 1),
        "subthreshold": subthreshold,
        "history": peaks[earlier] * np.exp(-(since[:, None] + width / 2) / time_constants),
    }


def filtered(
    bins: Bins,
    filters: VoltageFilters,
    drive: ndarray | None = None,
    feedback: ndarray | None = None,
) -> tuple[ndarray, ndarray]:
    """Columns of the voltage at each bin's start and its filters at the middle; and its change.

    The voltage is the recorded one. Or, given a regression's `drive` and its `feedback`
    coefficients for the voltage and the filters, it is that regression's own prediction, reset
    at the recorded spikes.
    """
    count = len(bins.voltage)
    columns, change = np.empty((count, 1 + len(filters.tau))), np.empty(count)
    _filter_bins(
        bins.voltage,
        bins.starts_sweep,
        bins.fired,
        bins.active,
        bins.v_reset,
        -np.expm1(-bins.width / filters.tau),
        filters.low,
        filters.high,
        filters.paused,
        filters.retained,
        np.empty(0) if drive is None else drive,
        np.empty(0) if feedback is None else feedback,
        np.empty(len(filters.tau)),
        change,
        columns,
    )
    return columns, change


@kernel
def _filter_bins(
    recorded: ndarray,
    starts_sweep: ndarray,
    fired: ndarray,
    active: ndarray,
    v_reset: float,
    share: ndarray,
    low: ndarray,
    high: ndarray,
    paused: ndarray,
    retained: ndarray,
    drive: ndarray,
    feedback: ndarray,
    state: ndarray,
    changes: ndarray,
    out: ndarray,
) -> None:
    """The compiled loop of `filtered`. It takes plain arrays, and fills `changes` and `out`."""
    v, predicts = 0.0, len(drive) > 0
    for t in range(len(recorded)):
        if starts_sweep[t] or not predicts:
            v = recorded[t]
        out[t, 0] = v
        for k in range(len(state)):
            target = min(max(v, low[k]), high[k])
            if starts_sweep[t]:
                state[k] = target
            out[t, k + 1] = state[k] + share[k] / 2 * (target - state[k])
        change = 0.0
        if predicts:
            change = drive[t]
            for k in range(len(feedback)):
                change += feedback[k] * out[t, k]
            change *= active[t]
        elif t + 1 < len(recorded) and not fired[t]:
            change = recorded[t + 1] - v
        changes[t] = change
        for k in range(len(state)):
            target = min(max(v + change / 2, low[k]), high[k])
            state[k] += share[k] * (active[t] if paused[k] else 1.0) * (target - state[k])
            if fired[t]:
                state[k] = low[k] + retained[k] * (state[k] - low[k])
        v = v_reset if fired[t] else min(max(v + change, -_VOLTAGE_LIMIT), _VOLTAGE_LIMIT)
