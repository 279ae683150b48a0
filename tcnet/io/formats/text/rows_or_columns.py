"""Which way the trials of an unlabelled block of numbers run."""

from itertools import pairwise

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import MAX_SPIKES, check_limit, check_trials
from tcnet.io.choices import UnsettledError
from tcnet.io.file_format import ONE_TRAIN
from tcnet.io.sampled.kinds import is_counter


def split_block(rows: list[ndarray], layout: str | None) -> tuple[list[ndarray], str]:
    """Trials, and the layout's name, from rows of numbers in which NaN is an empty cell."""
    if not layout and len(rows) <= 1:
        return [present(np.concatenate([np.empty(0), *rows]))], ONE_TRAIN
    if layout != "long":
        _check_no_labels(rows)
    layout = layout or _infer(rows)
    if layout == ONE_TRAIN:
        return [present(np.concatenate(rows))], layout
    if layout == "long":
        written = [row for row in rows if not np.isnan(row).all()]
        if any(len(row) != 2 for row in written):
            raise TcnetError("Without a header, a long table has two columns: trial, then time.")
        trials, times = np.reshape(written, (-1, 2)).T
        if (trials != np.round(trials)).any():
            raise TcnetError(
                "The first column must hold trial numbers. Add a header that names each."
            )
        return _group_by_trial(trials, times), layout
    trains = rows if layout == "rows" else list(rectangle(rows).T)
    check_trials(len(trains))
    return [present(train) for train in trains], layout


def split_matrix(matrix: ndarray, layout: str | None) -> tuple[list[ndarray], str]:
    """As `split_block`, for an array, which may be padded with zeros as MATLAB does it."""
    if matrix.ndim < 2 or (1 in matrix.shape and not layout):
        return [present(matrix.ravel())], ONE_TRAIN
    return split_padded(matrix, layout) or split_block(list(matrix), layout)


def split_padded(matrix: ndarray, layout: str | None) -> tuple[list[ndarray], str] | None:
    """The trials, if zeros follow their last spikes."""
    for name, block in ("rows", matrix), ("columns", matrix.T):
        padding = np.logical_and.accumulate(block[:, ::-1] == 0, axis=1)[:, ::-1]
        # One zero after a negative time is in order, and so a spike.
        padding[(padding.sum(axis=1) == 1) & (block[:, -2:][:, 0] < 0)] = False
        if layout not in (None, name) or not padding.any():
            continue
        # A line of zeros is a silent trial, unless it is the spike at 0 of every trial.
        is_silent = block.shape[1] > 1 and (layout or not ascending(list(block.T)))
        rest = list(np.where(padding, np.nan, block))
        if (padding[~padding[:, 0]].any() or is_silent) and ascending(rest):
            if not layout and _long_is_possible(list(matrix)):
                break
            warn(f"Took {padding.sum()} zeros after the last spikes of trials as padding.")
            return split_block(rest, "rows")[0], name
    return None


def _group_by_trial(trials: ndarray, times: ndarray) -> list[ndarray]:
    numbers, codes = np.unique(trials, return_inverse=True)
    if len(numbers):
        tell_absent_trials(
            int(numbers[-1] - numbers[0]) + 1 - len(numbers), numbers[0], numbers[-1]
        )
    return split_by_code(codes, times, len(numbers))


def split_by_code(codes: ndarray, times: ndarray, count: int) -> list[ndarray]:
    """The times of each of `count` trials."""
    check_trials(count)
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(count + 1))
    return [present(times[order[low:high]]) for low, high in pairwise(bounds)]


def tell_absent_trials(absent: int, first: float, last: float) -> None:
    """Warn of trial numbers that have no row, since those may be silent trials."""
    if absent:
        warn(
            f"{absent} trial number(s) between {first:.0f} and {last:.0f} have no row. "
            f"If those trials were silent, give the total with {option('trials')}."
        )


def present(values: ndarray) -> ndarray:
    """The values that are not NaN."""
    return values[~np.isnan(values)]


def rectangle(rows: list[ndarray]) -> ndarray:
    """Rows of any lengths as one matrix, padded with NaN."""
    width = max(map(len, rows), default=0)
    check_limit(width * len(rows), 10 * MAX_SPIKES, "cells")
    block = np.full((len(rows), width), np.nan)
    for target, row in zip(block, rows, strict=True):
        target[: len(row)] = row
    return block


def _check_no_labels(rows: list[ndarray]) -> None:
    """Refuse a table with a spike a row and no header, in which a column numbers the trials."""
    if len(rows) < 6 or not 2 <= len(rows[0]) <= 8 or len({len(row) for row in rows}) > 1:
        return
    block = np.array(rows)
    is_whole = [bool((column == column.round()).all()) for column in block.T]
    has_fractions = bool((block % 1 > 0).any())
    numbering = [
        place
        for place, column in enumerate(block.T)
        if is_whole[place]
        and 1 < len(levels := np.unique(column)) <= len(column) / 2
        and (is_counter(levels) or (has_fractions and levels[0] > 0))
    ]
    is_trial_and_time = block.shape[1] == 2 and numbering[:1] == [0]
    if numbering and not is_trial_and_time and (has_fractions or not _rise_strictly(block)):
        raise TcnetError(
            f"Column {numbering[0] + 1} numbers trials, cells or conditions, so a row is a spike. "
            "Add a header that names each column, such as condition,trial,time_ms."
        )


def _rise_strictly(block: ndarray) -> bool:
    """Whether each row could be a trial: it rises up to its padding, and column 2 is no counter."""
    padded = np.where(
        np.logical_and.accumulate(block[:, ::-1] == 0, axis=1)[:, ::-1], np.nan, block
    )
    return not (np.diff(padded) <= 0).any() and not is_counter(np.unique(block[:, 1]))


def _infer(rows: list[ndarray]) -> str:
    """The layout that the numbers allow. If they allow several, ask."""
    block = rectangle(rows)
    has_number = ~np.isnan(block)
    if has_number.any(axis=0).sum() <= 1:
        _check_one_train(block[:, has_number.any(axis=0)].ravel())
        return ONE_TRAIN
    block = block[has_number.any(axis=1)]
    if _long_is_possible(list(block)):
        if is_counter(np.unique(block[:, 0])):
            return "long"
        if not np.array_equal(block[:, 1].round(), block[:, 1]) or not ascending(list(block)):
            raise _ambiguous("long")
    for edge, what in (block[0], "row"), (block[:, 0], "column"):
        if len(edge) > 2 and is_counter(edge):
            raise TcnetError(
                f"The first {what} counts {edge[0]:g}, {edge[1]:g}, {edge[2]:g}, so it could hold "
                "labels or spike times. Write labels as trial_1, trial_2, or pass "
                f"{option('layout', 'rows')} or {option('layout', 'columns')} to read every "
                "number as a spike time."
            )
    # A trial's cells follow one another without a gap, and are normally in order.
    lines = {"rows": block, "columns": block.T}
    gapless = [name for name, each in lines.items() if not has_gaps(each)]
    ordered = [name for name, each in lines.items() if ascending(list(each))]
    if len({len(row) for row in rows}) > 1 and "rows" in gapless and ordered != ["columns"]:
        return "rows"
    if len(gapless) == 1 and ordered in ([], gapless, list(lines)):
        return gapless[0]
    if len(ordered) == 1 and (len(gapless) != 1 or ordered == gapless):
        return ordered[0]
    raise _ambiguous("rows" if len(block) <= block.shape[1] else "columns")


def _check_one_train(column: ndarray) -> None:
    """Refuse a single column in which the times start again after an empty line."""
    places = np.flatnonzero(~np.isnan(column))
    falls, blank = np.diff(column[places]) < 0, np.diff(places) > 1
    if (falls & blank).any():
        raise TcnetError(
            "The times start again after an empty line, so this could be one trial or several. "
            f"Give each trial its own line or file; or pass {option('layout', 'columns')} if "
            f"this is one trial, or {option('layout', 'rows')} if each line is one."
        )


def _long_is_possible(rows: list[ndarray]) -> bool:
    """Whether there are two columns, of which one could number the trials."""
    if any(len(row) != 2 for row in rows):
        return False
    block = np.array(rows)
    return any(
        np.array_equal(column, column.round()) and 1 < len(np.unique(column)) <= len(column) / 1.5
        for column in block.T
    )


def has_gaps(lines: ndarray) -> bool:
    """Whether a number follows an empty cell in any row."""
    return bool((np.isnan(lines[:, :-1]) & ~np.isnan(lines[:, 1:])).any())


def ascending(lines: list[ndarray]) -> bool:
    """Whether each line is in order, as spike times are, allowing for the odd duplicate."""
    steps = (np.diff(present(line)) for line in lines)
    return all((each >= 0).all() and 3 * (each == 0).sum() <= len(each) for each in steps)


def _ambiguous(likely: str = "rows") -> TcnetError:
    return UnsettledError(
        "A trial could be a row or a column of this table. Say which with "
        f"{option('layout', 'rows')} or {option('layout', 'columns')}, or "
        f"{option('layout', 'long')} if each row is a trial number and a spike time.",
        layout=likely,
    )
