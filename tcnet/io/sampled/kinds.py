"""What kind of data some numbers are, judged by the numbers alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option, warn
from tcnet.units import Unit

SHORTEST_AXIS = 5
SHORTEST_TRACE = 50
_MOST_IN_A_BIN = 100
# No neuron keeps exactly this interval, in seconds, for twenty spikes.
_FASTEST_RHYTHM = 2e-3
_SHORTEST_INTERVAL, _SHORTEST_TRIAL = 1e-3, 50e-3
# MATLAB stores an object, such as a duration or a table, as this number and a few more.
_MATLAB_HANDLE = 0xDD000000


class TimeAxis(NamedTuple):
    """The first time and the step of some samples, in `unit` if that is known."""

    start: float
    step: float
    unit: Unit | None
    length: int = 0


def even_step(values: ndarray, fewest: int = SHORTEST_AXIS) -> float:
    """The step by which these numbers rise, allowing for their rounding; or 0 if uneven."""
    if len(values) < fewest or not values[0] < values[-1] < np.inf:
        return 0.0
    step = (float(values[-1]) - float(values[0])) / (len(values) - 1)
    if not abs(float(values[1]) - float(values[0]) - step) <= 0.5 * step:
        return 0.0
    errors = np.abs(values - (float(values[0]) + step * np.arange(len(values))))
    # A long axis that was printed with few digits strays further than a regular cell could.
    allowed = step * (0.35 if len(values) > 2000 else 0.02)
    return float(f"{step:.12g}") if errors.max() <= allowed else 0.0


def axis_of(values: ndarray, unit: Unit | None) -> TimeAxis | None:
    """These numbers as a time axis, or None if they are not evenly spaced."""
    step = even_step(values)
    return TimeAxis(float(f"{values[0]:.12g}"), step, unit, len(values)) if step else None


def is_counter(values: ndarray) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def holds_counts(block: ndarray, is_expected: bool = False) -> bool:
    """Whether a matrix is a raster: small whole numbers, which repeat as spike times cannot."""
    values = block[~np.isnan(block)] if block.dtype.kind == "f" else block.ravel()
    if not values.size or values.min() < 0 or values.max() > _MOST_IN_A_BIN:
        return False
    if values.dtype.kind == "f" and (values != values.round()).any():
        return False
    if values.max() <= 1:
        # Zeros after a few spike times are padding, and zeros alone may be silent trials.
        return is_expected or values.size > 8 or (values.size > 4 and values.max() == 1)
    levels, zeros = len(np.unique(values[:100_000])), (values == 0).mean()
    may_be_times = levels > 4 or zeros <= 0.5
    if may_be_times and (_ascends(block) or (min(block.shape) > 1 and _ascends(block.T))):
        return False
    if is_expected:
        return True
    # A table with a spike a row has a column of trial numbers, and one of times.
    columns = list(block.T) if 2 <= block.shape[1] <= 4 else []
    if any(is_counter(np.unique(column)) for column in columns) and any(
        column.all() and len(np.unique(column)) > 3 for column in columns
    ):
        return False
    is_dense = min(block.shape) > 1 and values.size > max(40, 5 * levels)
    return values.size > 12 and bool(zeros > 0.2 or is_dense)


def _ascends(lines: ndarray) -> bool:
    """Whether nearly every line rises, as spike times do, up to any padding at its end."""
    lines = np.nan_to_num(lines[:2000, :2000].astype(float))
    is_padding = np.logical_and.accumulate(lines[:, ::-1] == 0, axis=1)[:, ::-1]
    steps = np.diff(lines, axis=1)[~is_padding[:, 1:]]
    return bool(steps.size) and (steps > 0).mean() > 0.9


def lists_trials_and_times(block: ndarray, is_expected: bool) -> bool:
    """Whether a matrix has a spike a row: its trial's number, and then its time."""
    if block.shape[1] != 2 or len(np.unique(block[:, 1])) < 4 or (block[:, 0] % 1 != 0).any():
        return False
    steps = np.diff(block[:, 0].astype(float))
    if (steps == 0).any():
        return bool((steps >= 0).all() and steps.any() and block[0, 0] >= 0)
    return is_expected and len(block) < 300 and not is_continuous(block[:, 1])


def holds_a_signal(lines: ndarray) -> bool:
    """Whether each row is a sampled signal, such as a voltage."""
    if lines.shape[1] < SHORTEST_TRACE:
        return False
    shown = lines[:: max(1, len(lines) // 20)].astype(float)
    signals = [line[np.isfinite(line)] for line in shown]
    # Times before a stimulus are negative too, and across many trials they wander as noise does.
    if len(lines) > 1 and _ascends(lines.T) and not _ascends(lines):
        first = signals[0]
        return (is_continuous(first) or len(first) > 1000) and bool(np.median(first) < 0)
    return 2 * sum(map(_is_signal, signals)) >= len(signals)


def _is_signal(values: ndarray) -> bool:
    """Whether one line of numbers rises and falls as samples do, and spike times do not."""
    if len(values) < SHORTEST_TRACE:
        return False
    steps = np.diff(values)
    if np.ptp(values) == 0:
        return bool(values[0] < 0)
    if (steps >= 0).all() or (steps <= 0).all():
        return bool(values[0] < 0 and (steps == 0).mean() > 0.5)
    is_noise = len(values) >= 1000 and np.quantile(values, 0.3) < 0 and (steps > 0).mean() < 0.6
    # A few hundred trials of one spike each, before the stimulus, are negative too.
    is_negative = np.quantile(values, 0.7) < 0 and (len(values) >= 300 or is_continuous(values))
    if is_noise or is_negative:
        return True
    # The times of several trials, one after another, nearly always rise.
    return is_continuous(values) and (steps > 0).mean() < 0.7 and len(np.unique(values)) > 10


def is_continuous(values: ndarray) -> bool:
    """Whether each value lies near the one before, which is not so in a shuffled list."""
    if len(values) < SHORTEST_TRACE:
        return False
    return bool(np.diff(values).var() < 0.5 * values.var())


def check_not_sampled(trains: Sequence[ndarray], is_ordered: bool, unit: Unit | None) -> None:
    """Refuse what is left that cannot be spike times, whichever way it was laid out.

    `is_ordered` is false for the rows of a table, which may come in any order.
    """
    if any(_MATLAB_HANDLE in train[:5] for train in trains[:50]):
        raise object_error("It")
    total = sum(map(len, trains))
    repeats = total - sum(len(np.unique(train)) for train in trains) if total >= 12 else 0
    long = [train for train in trains[:20] if len(train) >= SHORTEST_TRACE]
    is_signal = is_ordered and bool(long) and all(map(_is_signal, long))
    # Trials seldom all have the same count, and their spikes in no order.
    is_doubtful = is_ordered and total >= 100 and _is_an_unsorted_matrix(trains)
    if is_doubtful and not _may_be_shuffled_times(np.array(trains), unit):
        is_signal = True
    if 5 * repeats > 3 * total or is_signal:
        raise TcnetError(
            "These numbers repeat or rise and fall as counts, rates or samples do, so they are not "
            f"spike times. For whole counts give {option('bin')}, and for a voltage trace put its "
            "unit in the header."
        )
    if is_doubtful:
        warn(
            f"Every trial has {len(trains[0])} numbers in no order, which were sorted as spike "
            "times. Check that they are not rates or samples."
        )


def _is_an_unsorted_matrix(trains: Sequence[ndarray]) -> bool:
    if len(trains) < 2 or len(set(map(len, trains))) > 1 or len(trains[0]) <= 4:
        return False
    return bool(0.2 < (np.diff(trains) > 0).mean() < 0.7)


def _may_be_shuffled_times(lines: ndarray, unit: Unit | None) -> bool:
    """Whether neighbours are unrelated, and a neuron could fire so many spikes in their span."""
    # Between unrelated numbers, the squared step is twice the variance.
    are_unrelated = (np.diff(lines) ** 2).mean() > 1.5 * lines.var(axis=1, ddof=1).mean()
    shortest = max(lines.shape[1] * _SHORTEST_INTERVAL, _SHORTEST_TRIAL)
    is_too_fast = unit and np.ptp(lines) * unit.scale < shortest
    return bool(are_unrelated and not is_too_fast)


def check_not_an_axis(trains: Sequence[ndarray], are_named: bool, is_scored: bool) -> None:
    """Refuse a time axis among trains in seconds. `is_scored` is false for a lone input train."""
    for train in trains:
        if not (step := even_step(train, 20)):
            continue
        starts_a_clock = train[0] <= 0 or (len(train) >= SHORTEST_TRACE and train[0] < 1.01 * step)
        is_too_fast = step <= _FASTEST_RHYTHM * 1.001
        if is_scored and not are_named:
            is_axis = is_too_fast or starts_a_clock or len(train) > 500
        else:
            is_axis = is_too_fast and (is_scored or not are_named)
        if is_axis:
            message = (
                f"{len(train)} times are evenly spaced, so they are a time axis and not spikes. "
                "Save the axis in one file with the raster or the voltage that it belongs to."
            )
            if not is_too_fast:
                message += " If they are perfectly regular spikes, name them spike_times."
            raise TcnetError(message)
        if is_scored and not are_named:
            warn(
                "The times of a trial are exactly evenly spaced. Check that they are spikes, and "
                "not a time axis or the times of a stimulus."
            )
            return


def object_error(subject: str, kind: str = "") -> TcnetError:
    """The error for a file or a variable that holds a MATLAB object."""
    what = f"a MATLAB object ({kind})" if kind else "a MATLAB object"
    return TcnetError(
        f"{subject} holds {what}, whose values only MATLAB can read. Save plain numbers instead: "
        "seconds(x) for a duration, or writetable for a table."
    )
