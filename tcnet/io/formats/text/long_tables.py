"""Tables with one spike a row, and columns that say whose it is."""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, warn
from tcnet.io.column_names import only_a_unit, role, signal_of, unit_of, words
from tcnet.io.conditions import ChosenCondition, RowChooser
from tcnet.io.file_format import ONE_TRAIN, FileMemory, Parsed, Request, Span, Spikes
from tcnet.io.formats.text.columns import Columns
from tcnet.io.formats.text.rows_or_columns import (
    present,
    split_by_code,
    tell_absent_trials,
)
from tcnet.io.labels import EMPTY, LabelColumn, combined
from tcnet.io.sampled.blocks import uneven_error
from tcnet.io.sampled.kinds import is_continuous
from tcnet.units import Unit

# The columns in which a simulated run is exported.
EXPORTED_HEADER = ["population", "cell", "trial", "time_ms", "window_start_ms", "window_stop_ms"]


@dataclass(frozen=True)
class _TrialsOfCondition:
    """The trial of each row of the table, counted within one condition."""

    of_row: ndarray
    count: int
    windows: list[Span] | None
    # How many trial numbers have no row, and the first and last number.
    absent: tuple[int, float, float]


def read_long(table: Columns, time: int) -> Parsed:
    """A reader of the spikes in column `time`."""
    return LongTable(table, time).read


class LongTable:
    """A table with a spike a row, parsed once for all its cells and conditions."""

    def __init__(self, table: Columns, time: int) -> None:
        header, roles = table.header, [role(name) for name in table.header]
        self._times, self._unit = table.numbers(time), unit_of(header[time])
        self._lines, self._are_named = table.lines, roles[time] == "spike time"
        self._is_simulated = header == EXPORTED_HEADER
        others = {place: table.labels(place) for place in range(len(header)) if place != time}
        if (place := _unit_column(others)) is not None:
            self._apply_units(others.pop(place))
        for place, column in others.items():
            if signal_of(column.name) == "voltage" and column.is_numeric and not self._are_named:
                _check_not_a_trace(table.numbers(place))
        # The start and the stop of each row's trial, if the table gives them.
        self._edges = None
        if "start" in roles and "stop" in roles and "trial" in roles:
            places = roles.index("start"), roles.index("stop")
            self._edges = np.column_stack(
                [table.numbers(p) * _factor(unit_of(header[p]), self._unit) for p in places]
            )
            others = {place: column for place, column in others.items() if place not in places}
        self._numbering = [
            _trial_column(column, table.lines)
            for column in others.values()
            if column.role == "trial"
        ]
        trials = combined([column.codes for column in self._numbering], len(self._times))
        labels = [_with_merged_cells(c, trials) for c in others.values() if c.role != "trial"]
        self._has_labels = any(len(column.values) > 1 for column in labels)
        self._chooser = RowChooser([*self._numbering, *labels], len(trials), trials, self._times)
        self._memory = FileMemory()

    def read(self, request: Request) -> Spikes:
        """The trials of the cell and the condition that a request selects."""
        spikes = Spikes([], self._unit, layout="long", obeyed={"where"})
        if not len(self._times):
            spikes.trains = [] if self._numbering else [np.empty(0)]
            return spikes
        chosen = self._chooser.choose(request)
        rows, condition = chosen.rows, chosen.condition
        spikes.obeyed, spikes.shared_labels = chosen.obeyed, chosen.shared_labels
        spikes.is_one_cell, spikes.are_named_spikes = not self._has_labels, self._are_named
        spikes.is_simulated, times = self._is_simulated, self._times[rows]
        if not self._numbering and not condition.pooled:
            spikes.trains, spikes.layout = [present(times)], ONE_TRAIN
            if self._has_labels and request.onsets is not None:
                spikes.last_spike = float(present(self._times).max())
            return spikes
        trials = self._memory.once(condition.key, lambda: self._trials_of(condition))
        codes, empty = trials.of_row[rows], np.isnan(times)
        if (lost := rows[empty & np.isin(codes, codes[~empty])]).size:
            warn(
                f"Skipped {len(lost)} row(s) with no spike time; the first is line "
                f"{self._lines[lost[0]]}."
            )
        tell_absent_trials(*trials.absent)
        _tell_unseen_trials(codes, trials.count)
        spikes.trains, spikes.windows = split_by_code(codes, times, trials.count), trials.windows
        return spikes

    def _trials_of(self, condition: ChosenCondition) -> _TrialsOfCondition:
        rows, of_row = np.flatnonzero(condition.has_row), np.full(len(self._times), -1)
        columns = [*condition.pooled, *self._numbering]
        of_row[rows] = combined([column.codes[rows] for column in columns], len(rows))
        first = rows[np.unique(of_row[rows], return_index=True)[1]]
        windows = None if self._edges is None else [(a, b) for a, b in self._edges[first].tolist()]
        return _TrialsOfCondition(of_row, len(first), windows, self._absent(condition.has_row))

    def _absent(self, has_row: ndarray) -> tuple[int, float, float]:
        """How many trial numbers have no row in a condition, and the first and last number."""
        if len(self._numbering) != 1 or not all(map(str.isdecimal, self._numbering[0].values)):
            return 0, 0, 0
        column = self._numbering[0]
        own, others = (np.unique(column.codes[each]) for each in (has_row, ~has_row))
        # Where conditions share one count of trials, the numbers of the others are not missing.
        seen = len(own) if np.isin(own, others).any() else len(column.values)
        first, last = column.numbers[0], column.numbers[-1]
        return int(last - first) + 1 - seen, first, last

    def _apply_units(self, column: LabelColumn) -> None:
        """Bring the times to one unit, from a column that gives the unit of each."""
        if self._unit is None:
            units = [unit_of(value) for value in column.values]
            self._unit = next(filter(None, (units[code] for code in column.codes)), None)
            self._times *= np.array([_factor(each, self._unit) for each in units])[column.codes]


def _tell_unseen_trials(codes: ndarray, count: int) -> None:
    """Warn if a cell that fires often has no rows in the first or the last of `count` trials."""
    unseen = count - 1 - np.ptp(codes) if len(codes) else 0
    if unseen >= 3 and unseen * len(codes) > 5 * count:
        warn(
            f"{unseen} trials at the start or the end have rows only for other cells, and "
            "count as silent. If this cell was not recorded then, give it a table of its own."
        )


def _factor(own: Unit | None, wanted: Unit | None) -> float:
    """What turns numbers in their own unit into the wanted one; 1 if either is unknown."""
    return own.scale / wanted.scale if own and wanted else 1


def _unit_column(columns: dict[int, LabelColumn]) -> int | None:
    """A column called "unit" holds either units of time or the numbers of sorted cells."""
    for place, column in columns.items():
        if words(column.name)[-1:] in (["unit"], ["units"]):
            values = set(column.values) - {EMPTY}
            if values and all(map(only_a_unit, values)):
                return place
    return None


def _trial_column(column: LabelColumn, lines: ndarray) -> LabelColumn:
    """The checked column of trials, in which an empty cell means the trial above."""
    if not len(lines):
        return column
    if column.is_empty[0]:
        raise TcnetError(f"Line {lines[0]} names no trial. Fill it in, or remove the line.")
    if column.values[column.codes[0]].isdecimal():
        for code, label in enumerate(column.values):
            if label != EMPTY and not any(map(str.isdigit, label)):
                raise TcnetError(
                    f"Line {lines[column.rows_of(code)[0]]}: {label[:40].casefold()!r} is not a "
                    "trial number. Remove the line, or start it with # to skip it."
                )
    if not column.is_empty.any():
        return column
    warn(f"{column.is_empty.sum()} row(s) name no trial, and were given that of the row above.")
    return column.filled_down()


def _with_merged_cells(column: LabelColumn, trials: ndarray) -> LabelColumn:
    """A label that is written only where a trial begins goes for the rows below it too."""
    empty = column.is_empty
    if not empty.any() or empty[0] or (~empty[1:] & (np.diff(trials) == 0)).any():
        return column
    if len(column.values) < 3 and not column.role:
        return column
    warn(f"{empty.sum()} row(s) have no {column.name}, and were given that of the row above.")
    return column.filled_down()


def _check_not_a_trace(voltages: ndarray) -> None:
    voltages = present(voltages)
    if is_continuous(voltages) and np.quantile(voltages, 0.5) < 0:
        raise uneven_error()
