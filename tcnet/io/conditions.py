"""Choosing the rows of one cell in one condition. Pooling several would be a misreading.

A row is a spike, a trial or a sweep. A column is known for a condition by how its values fall
on the rows, so neither its name nor the order of the rows matters.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from tcnet.errors import option, warn
from tcnet.io.choices import (
    EACH,
    NAMING_CELLS,
    OpenChoiceError,
    absent,
    by_option,
    choose,
    column_option,
    or_each,
    shown,
    where_option,
)
from tcnet.io.column_names import NAMED_TIME_ROLES, words
from tcnet.io.file_format import FileMemory, Parsed, Request, Spikes
from tcnet.io.labels import EMPTY, LabelColumn, combined, count_distinct

_Item = TypeVar("_Item")
# A numeric column with more values, and seldom one twice in a trial, measures single spikes.
_MOST_LEVELS = 20
_MOST_LISTED = 200
_GROUPS_OF_REPEATS = {"block", "blk", "batch", "cycle", "round", "pass"}
_WORDS_FOR_A_NUMBER = {"trial", "repeat", "id", "no", "nr", "num", "number", "index", "idx", "n"}


@dataclass(frozen=True)
class ChosenCondition:
    """The rows of all cells in one condition, and the columns whose values are laid together."""

    has_row: np.ndarray
    pooled: tuple[LabelColumn, ...]
    # Identifies it, for whoever keeps results.
    key: tuple[object, ...]


class Selection(NamedTuple):
    """The rows of one cell in one condition. The last three fields are as in `Spikes`."""

    rows: np.ndarray
    condition: ChosenCondition
    obeyed: set[str]
    shared_labels: dict[str, str]
    cell_labels: dict[str, str]


class RowChooser:
    """The label columns of one table.

    If a row is a spike, `trials` gives the code of its trial and `times` its time. Otherwise each
    row is a trial.
    """

    def __init__(
        self,
        columns: Iterable[LabelColumn],
        rows: int,
        trials: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        self.columns = {column.name: column for column in columns}
        self._size, self._times = rows, times
        self._trials = np.arange(rows) if trials is None else trials
        self._naming_cells = [
            column
            for kind in NAMING_CELLS
            for column in self.columns.values()
            if column.role == kind
        ]
        self._cells = combined([column.codes for column in self._naming_cells], rows)
        self._memory = FileMemory()

    def choose(self, request: Request) -> Selection:
        """The rows that a request selects. If it leaves several cells or conditions, ask which."""
        request.memory.once(self, lambda: self._describe(request.memory))
        asked = {
            choose("column", self.columns, name, "where"): value
            for name, value in request.where.items()
        }
        keywords = {}  # The option that chooses by a column, where that is not `where`.
        for kind, value in ("population", request.population), ("cell", request.cell):
            if column := next((c for c in self._naming_cells if c.role == kind), None):
                keywords[column.name] = kind
                if value is not None:
                    asked.setdefault(column.name, value)
        rows = self._rows_of_cell(asked, keywords, request)
        # Cells of another session or animal were not recorded in this cell's trials.
        same_session = {
            column.name: column.values[column.codes[rows[0]]]
            for column in self._of_cells
            if column.role == "condition" and len(column.values_in(rows)) == 1
        }
        wanted = {c.name: asked[c.name] for c in self._of_trials if c.name in asked} | same_session
        key = (*wanted.items(), request.pool, request.ignore)
        if self._times is None:
            condition = self._condition(rows, wanted, key, request)
        else:  # The spikes of other cells show in which trials this one was silent.
            condition = self._memory.once(
                key, lambda: self._condition(np.arange(self._size), wanted, key, request)
            )
        of_cell = {c.name: c.values_in(rows) for c in self._of_cells}
        rows = rows[condition.has_row[rows]]
        present = {name: column.values_in(rows) for name, column in self.columns.items()}
        return Selection(
            rows,
            condition,
            obeyed={"where", *keywords.values()},
            shared_labels=_single(present),
            cell_labels=_single(of_cell),
        )

    @cached_property
    def _of_cells(self) -> list[LabelColumn]:
        """Columns that describe cells, such as their depth or quality."""
        cells = count_distinct(self._cells)
        return [
            column
            for column in self.columns.values()
            if cells > 1
            and column not in self._naming_cells
            and column.role != "trial"
            and count_distinct(self._cells, column.codes) == cells
        ]

    @cached_property
    def _of_trials(self) -> list[LabelColumn]:
        """All other columns, which may separate conditions."""
        return [c for c in self.columns.values() if c not in self._naming_cells + self._of_cells]

    def _describe(self, memory: FileMemory) -> None:
        """Keep the table's cells and conditions, for `inspect_file` to list."""
        memory.label_names.update(self.columns)
        for column in self.columns.values():
            if column.role == "cell":
                kind = "electrodes" if column.name == "electrode" else "units"
                memory.contents.setdefault(kind, column.values)
            elif column.role != "trial" and 1 < len(column.values) <= _MOST_LISTED:
                if self._follows_from_the_spike(column, np.arange(self._size)):
                    continue
                if column.role == "condition" or len(column.values) <= max(2, self._size / 2):
                    memory.conditions[column.name] = column.values

    def _rows_of_cell(
        self, asked: Mapping[str, object], keywords: Mapping[str, str], request: Request
    ) -> np.ndarray:
        """The rows of the cell that was asked for, in all its conditions."""
        given = [c for c in self._naming_cells + self._of_cells if c.name in asked]
        unsaid = [c for c in self._naming_cells if c not in given and not _is_in(c, request.pool)]
        rows = None
        # The fewest rows first, and the open questions last.
        for column in sorted(given, key=lambda c: (asked[c.name] == EACH, -len(c.values))) + unsaid:
            code = self._choose_value(column, asked.get(column.name), rows, keywords)
            rows = column.rows_of(code) if rows is None else rows[column.codes[rows] == code]
        return np.arange(self._size) if rows is None else rows

    def _choose_value(
        self,
        column: LabelColumn,
        value: object,
        rows: np.ndarray | None,
        keywords: Mapping[str, str],
    ) -> int:
        """The code of `value` in a column, or of the only value that these rows have."""
        values = column.values if rows is None else column.values_in(rows)
        if value == EACH or (value is None and len(values) > 1):
            keyword = keywords.get(column.name, "where")
            how = where_option(column.name) if keyword == "where" else option(keyword)
            raise OpenChoiceError(
                f"It holds {len(values)} {column.name} values ({shown(values)}). Choose one with "
                f"{how}{or_each('cell')}.",
                keyword,
                values,
                column.name,
                is_cell=column in self._naming_cells,
            )
        code = column.code_of(values[0] if value is None else value)
        if code is None or (rows is not None and column.values[code] not in values):
            raise absent(f"{column.name} value", value, values)
        return code

    def _condition(
        self,
        rows: np.ndarray,
        wanted: Mapping[str, object],
        key: tuple[object, ...],
        request: Request,
    ) -> ChosenCondition:
        """The `rows` with the `wanted` values, which must leave only repeats or pooled ones."""
        for name in sorted(wanted, key=lambda name: wanted[name] == EACH):
            column = self.columns[name]
            rows = rows[column.codes[rows] == self._choose_value(column, wanted[name], rows, {})]
        free = [
            column
            for column in self._of_trials
            if column.role != "trial" and not _is_in(column, request.ignore)
        ]
        verdicts = {column: self._verdict(column, rows) for column in free}
        conditions = [column for column in free if verdicts[column] == "condition"]
        named = [column for column in free if _is_in(column, set(request.pool) - {"all"})]
        unsettled = [column for column in conditions if not _is_in(column, request.pool)]
        if open_ones := [column for column in unsettled if not _numbers_repeats(column)]:
            raise self._question(open_ones, rows)
        for column in unsettled:
            warn(
                f"Took {column.name} to number repeats of one condition, and pooled its "
                f"{len(column.values_in(rows))} values. If they are conditions, choose one with "
                f"{where_option(column.name)}, or score each with {by_option(column.name)}."
            )
            if not self._divides_trials(column, rows):
                conditions.remove(column)  # So that the trials keep their own order.
        doubtful = [c.name for c in free if verdicts[c] == "doubt" and not _is_in(c, request.pool)]
        if doubtful:
            warn(
                f"These trials differ in {shown(doubtful, 6)}, and were scored together. If that "
                f"describes the stimulus, they are not repeats: choose with "
                f"{where_option(doubtful[0])}."
            )
        has_row = np.zeros(self._size, bool)
        has_row[rows] = True
        cells = [column for column in self._naming_cells if _is_in(column, request.pool)]
        return ChosenCondition(has_row, tuple(dict.fromkeys(cells + conditions + named)), key)

    def _divides_trials(self, column: LabelColumn, rows: np.ndarray) -> bool:
        """Whether one trial number goes with several values of a column."""
        trains = self._cells[rows], self._trials[rows]
        return count_distinct(*trains, column.codes[rows]) > count_distinct(*trains)

    def _verdict(self, column: LabelColumn, rows: np.ndarray) -> str | None:
        """Whether a column separates conditions, may do so, or says nothing of them."""
        codes, trials, empty = column.codes[rows], self._trials[rows], column.is_empty[rows]
        if self._times is not None and (fired := ~np.isnan(self._times[rows])).any():
            # The row of a silent trial has no value for what was measured on spikes.
            rows, codes, trials, empty = (a[fired | ~empty] for a in (rows, codes, trials, empty))
        levels = count_distinct(codes)
        if levels < 2:
            return None
        if column.role == "condition":
            return "condition"
        if 2 * empty.sum() > len(rows) and levels - 1 == (~empty).sum():
            return None  # The odd remark.
        visits = count_distinct(self._cells[rows], trials, codes)
        if visits == count_distinct(self._cells[rows], trials):
            if levels <= count_distinct(trials) / 2:
                return "condition"
            # In a few trials of one spike each, what is measured on spikes looks just the same.
            is_of_spikes = len(column.values) > count_distinct(self._cells, self._trials)
            return None if is_of_spikes or _only_identifies(column, codes) else "doubt"
        if self._follows_from_the_spike(column, rows):
            return None
        if levels > len(rows) / 2:
            return None if column.is_numeric else "doubt"
        if column.is_numeric and levels > _MOST_LEVELS and len(rows) < 1.5 * visits:
            return "doubt" if levels <= min(len(rows) / 4, _MOST_LISTED) else None
        return "condition"

    def _follows_from_the_spike(self, column: LabelColumn, rows: np.ndarray) -> bool:
        """Whether a column is the spike's number in its trial, or its time in another unit."""
        if self._times is None or not column.is_numeric:
            return False
        values, times = column.numbers[column.codes[rows]], self._times[rows]
        if (
            len(np.unique(values)) > 4
            and np.ptp(times)
            and np.corrcoef(values, times)[0, 1] > 0.9999
        ):
            return True
        trains = combined([self._cells[rows], self._trials[rows]], len(rows))
        order = np.lexsort([times, trains])
        counts_up = (np.diff(values[order]) == 1) | (np.diff(trains[order]) > 0)
        return counts_up.all() and bool(
            {"spike", "spk", "ap", "event", "peak", "index", "n"} & set(words(column.name))
        )

    def _question(self, columns: list[LabelColumn], rows: np.ndarray) -> OpenChoiceError:
        """The error that asks what to do with columns that separate conditions."""
        column, *others = sorted(columns, key=lambda column: column.role != "condition")
        name, values = column.name, column.values_in(rows)
        message = (
            f"It holds {len(values)} {name} values ({shown(values)}), which may be conditions. "
            f"Choose one with {where_option(name)}, or score each with {by_option(name)}. If they "
            f"are repeats of one condition, pass {column_option('pool', name)}."
        )
        if self._divides_trials(column, rows):
            message += f" If it describes single spikes, pass {column_option('ignore', name)}."
        if others:
            message += (
                f" The same goes for {shown([other.name for other in others], 8)}; "
                f"{option('pool', 'all')} pools whatever is not chosen."
            )
        return OpenChoiceError(message, "where", values, name)


def _numbers_repeats(column: LabelColumn) -> bool:
    """Whether a column has a name such as "block", and only counts 1, 2, 3 or 0, 1, 2."""
    name = set(words(column.name)) - _WORDS_FOR_A_NUMBER
    if len(name) != 1 or not name <= _GROUPS_OF_REPEATS or not column.is_numeric:
        return False
    numbers = np.sort(column.numbers)
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _only_identifies(column: LabelColumn, codes: np.ndarray) -> bool:
    """Whether a column that differs on most trials is a counter, a name or a clock time."""
    if column.role in (*NAMED_TIME_ROLES, "start", "stop"):
        return True
    if {"id", "time", "times"} & set(words(column.name)):
        return True
    if not column.is_numeric:
        return False
    numbers = column.numbers[np.unique(codes)]
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _is_in(column: LabelColumn, names: Collection[str]) -> bool:
    """Whether an option lists this column. "all" stands for all but those that name cells."""
    return is_named(column.name, names) or ("all" in names and column.role not in NAMING_CELLS)


def is_named(name: str, names: Iterable[str]) -> bool:
    """Whether a name is among these, in either letter case."""
    return name.casefold() in map(str.casefold, names)


def _single(values: Mapping[str, list[str]]) -> dict[str, str]:
    """The value of each column that has only one."""
    return {name: each[0] for name, each in values.items() if len(each) == 1 and each[0] != EMPTY}


def split_where(request: Request, names: Collection[str]) -> tuple[Request, Request]:
    """The request for a table with these columns, and that for the file's other table."""
    own = {name: value for name, value in request.where.items() if is_named(name, names)}
    rest = {name: value for name, value in request.where.items() if name not in own}
    return replace(request, where=own), replace(request, where=rest)


def trials_by_label(spikes: Spikes, columns: Sequence[LabelColumn]) -> Parsed:
    """Trials, or the onsets of trials, from which a request chooses by these labels."""
    if not columns:
        return lambda _: spikes
    chooser = RowChooser(columns, len(spikes.trains if spikes.onsets is None else spikes.onsets))

    def chosen(request: Request) -> Spikes:
        found = chooser.choose(request)
        labelled = replace(
            spikes, obeyed={*spikes.obeyed, *found.obeyed}, shared_labels=found.shared_labels
        )
        if spikes.onsets is not None:
            return replace(labelled, onsets=spikes.onsets[found.rows], all_onsets=spikes.onsets)
        windows = spikes.windows and take(spikes.windows, found.rows)
        return replace(labelled, trains=take(spikes.trains, found.rows), windows=windows)

    return chosen


def take(items: Sequence[_Item], rows: Iterable[int]) -> list[_Item]:
    return [items[row] for row in rows]


def columns_of(labels: Mapping[str, Sequence[object] | np.ndarray]) -> list[LabelColumn]:
    return [LabelColumn(name, cells) for name, cells in labels.items()]


def columns_of_records(records: Sequence[Mapping[str, str]]) -> list[LabelColumn]:
    """A column for each name in any record. It is empty where a record lacks the name."""
    names = dict.fromkeys(name for record in records for name in record)
    return columns_of({name: [record.get(name) for record in records] for name in names})
