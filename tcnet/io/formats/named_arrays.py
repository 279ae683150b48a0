"""Finding the spikes among the named arrays of a NumPy, MATLAB or JSON file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import natural_key
from tcnet.io.choices import UnsettledError, choose
from tcnet.io.column_names import (
    AXIS_ROLES,
    SPIKE_TIME_ROLES,
    TIME_ROLES,
    labels_in_names,
    only_a_unit,
    role,
    signal_of,
    unit_of,
    words,
)
from tcnet.io.conditions import columns_of, split_where, trials_by_label
from tcnet.io.file_format import Content, Parsed, Request, Spikes
from tcnet.io.formats import variables as shapes
from tcnet.io.formats.text.columns import columns_of_arrays
from tcnet.io.formats.text.long_samples import read_if_long_samples
from tcnet.io.formats.text.long_tables import read_long
from tcnet.io.formats.text.rows_or_columns import present, rectangle, split_matrix
from tcnet.io.formats.variables import as_float, as_labels, as_matrix, is_nested, is_vector
from tcnet.io.sampled.blocks import Labels, NumberBlock, kind_of, read_if_sampled
from tcnet.io.sampled.kinds import (
    SHORTEST_TRACE,
    TimeAxis,
    axis_of,
    even_step,
    is_counter,
    object_error,
)
from tcnet.io.sampled.traces import StoredTrace, sweeps_of_traces
from tcnet.units import Unit

_NOT_TRIALS = (
    "The spike times must be a vector, a matrix, or a list with a vector for each trial. "
    "Save one cell's trials in that form."
)


def read_arrays(variables: Mapping[str, Any], request: Request) -> Parsed:
    """The trials in the arrays that the request names, or whose names say that they are spikes."""
    request.memory.contents["variables"] = [shapes.described(*each) for each in variables.items()]
    events = [
        name
        for name, value in variables.items()
        if role(_leaf(name)) == "event time" and is_vector(value) and np.size(value) > 1
    ]
    if events:
        request.memory.contents["events"] = events
    return _Arrays(variables, request).parse()


def _leaf(name: str) -> str:
    """A variable's own name, without the structures that hold it."""
    return name.rpartition(".")[2]


class _Arrays:
    """The variables of one file, and the ways in which they may hold trials."""

    def __init__(self, variables: Mapping[str, Any], request: Request) -> None:
        self._variables, self._request = variables, request
        self._arrays = {name: v for name, v in variables.items() if shapes.holds_numbers(v)}
        self._check_objects()
        if not self._arrays:
            raise TcnetError("It holds no array of numbers. Save the spike times as one.")
        units = [
            shapes.text_of(value)
            for name, value in variables.items()
            if words(name)[-1:] in (["unit"], ["units"])
        ]
        self._stated_unit = next((unit_of(text) for text in units if only_a_unit(text)), None)

    def _check_objects(self) -> None:
        """Refuse a file whose spikes may be in a MATLAB object. Of any other object, warn."""
        asked, kinds = self._request.variable, []
        for name, value in self._variables.items():
            if found := shapes.object_in(value):
                if name == asked or (not asked and role(_leaf(name)) in SPIKE_TIME_ROLES):
                    raise object_error(f"Its variable {name!r}", found.kind)
                kinds.append(found.kind)
        if kinds and all(map(shapes.is_scalar, self._arrays.values())):
            raise object_error("It", kinds[0])
        if kinds and not asked:
            warn(f"Passed over a MATLAB {kinds[0]}, which only MATLAB can read.")

    def parse(self) -> Parsed:
        """Read the array that was asked for, or numbered ones as trials, or the likeliest."""
        request = self._request
        if request.variable:
            return self._read(choose("array", self._arrays, request.variable, "variable"))
        numbered = [n for n, v in self._arrays.items() if re.search(r"\d", n) and is_vector(v)]
        numbered = sorted((n for n in numbered if n not in self._axes), key=natural_key)
        of_trials = all(role(_leaf(n)) == "numbered trial" or n[:4] == "arr_" for n in numbered)
        is_one_stem = len({re.sub(r"\d+", "", name) for name in numbered}) == 1
        are_traces = all(signal_of(_leaf(n)) and self._kinds[n] == "trace" for n in numbered)
        if len(numbered) > 1 and (of_trials or are_traces or (is_one_stem and request.layout)):
            values = [self._arrays[name] for name in numbered]
            if are_traces:
                return self._read_traces(numbered)
            return self._read_trials(numbered[0], values, labels_in_names(numbered))
        names = self._candidates()
        cells = labels_in_names(names).get("cell", []) if len(names) > 1 else []
        if len(set(cells)) < len(names):
            return self._read(choose("array", names, None, "variable"))
        return self._by_cell(cells, lambda place: self._read(names[place]))

    def _by_cell(self, cells: list[str], parse: Callable[[int], Parsed]) -> Parsed:
        """Several cells that are kept apart. `parse` is given the place of the chosen one."""
        self._request.memory.contents["units"] = cells

        def read_cell(request: Request) -> Content:
            place = cells.index(choose("cell", cells, request.cell, "cell"))
            content = parse(place)(replace(request, cell=None))
            if isinstance(content, Spikes):
                return replace(content, obeyed={*content.obeyed, "cell"})
            return content

        return read_cell

    @cached_property
    def _kinds(self) -> dict[str, str | None]:
        """Whether each array is a "raster" or a "trace"; None if neither."""
        kinds: dict[str, str | None] = dict.fromkeys(self._arrays)
        for name, value in self._arrays.items():
            matrix = as_matrix(value)
            if matrix is not None and matrix.size >= 5:
                kinds[name] = kind_of(NumberBlock(matrix, _leaf(name)), self._request)
        return kinds

    @cached_property
    def _axes(self) -> dict[str, TimeAxis]:
        """The evenly spaced vectors that are as long as a raster or a trace beside them."""
        lengths = {
            length + edge
            for name, kind in self._kinds.items()
            if kind
            and (matrix := as_matrix(self._arrays[name])) is not None
            and role(_leaf(name)) not in ("trial", "cell", "condition")
            for length in matrix.shape
            for edge in (0, 1)
        }
        axes = {}
        for name, value in self._arrays.items():
            vector = as_matrix(value)
            if vector is None or min(vector.shape) > 1 or vector.size not in lengths:
                continue
            says_time = role(_leaf(name)) in AXIS_ROLES or re.search(
                r"(?i)time|bin|edge|axis|^t(vec|t|s|_|$)|^x$", _leaf(name)
            )
            # A list of stimulus sizes may be evenly spaced too.
            is_long = vector.size >= max(lengths) - 1 and not is_counter(vector.ravel())
            axis = axis_of(vector.ravel(), unit_of(name) or self._stated_unit)
            if axis and role(_leaf(name)) != "event time" and (says_time or is_long):
                axes[name] = axis
        return axes

    def _candidates(self) -> list[str]:
        """The arrays that most surely hold spikes."""
        arrays, request = self._arrays, self._request
        names = [name for name in arrays if name not in self._axes and name != request.onsets]
        # The axis of something else, such as the stimulus.
        names = [n for n in names if not _is_long_and_even(n, arrays[n])] or names
        named = {kind: [n for n in names if role(_leaf(n)) == kind] for kind in TIME_ROLES}
        names = [name for name in names if not shapes.is_scalar(arrays[name])] or names
        named = {k: [n for n in v if n in names or k == "spike time"] for k, v in named.items()}
        of_trials = [name for name in names if as_labels(arrays[name]) is None]
        sizes = {size for name in of_trials for size in _shape(arrays[name])}
        # A vector with a value for each trial of another array describes those trials.
        plain = [n for n in names if n in of_trials or len(as_labels(arrays[n])) not in sizes]  # type: ignore[arg-type]
        signal = "current" if request.purpose == "current" else "voltage"
        traces = [n for n in plain if self._kinds[n] == "trace" and signal_of(_leaf(n)) == signal]
        rasters = [
            name
            for name in plain
            if self._kinds[name] == "raster"
            and (name in of_trials or re.search(r"(?i)raster|sp(i?ke?|k)|count", name))
        ]
        times = [name for name in named["time"] if name in plain]
        tiers = [
            named["spike time"],
            times,
            rasters,
            traces,
            [name for name in named["timed"] if name in plain],
            plain,
            list(arrays),
        ]
        if request.purpose != "spikes":
            tiers.insert(0, named["event time"] if request.purpose == "onsets" else traces)
        return next(filter(None, tiers))

    def _read(self, name: str) -> Parsed:
        """Read one array, in the way that its shape calls for."""
        value = self._arrays[name]
        if name in self._axes:
            raise TcnetError(
                f"{name!r} is evenly spaced, so it is a time axis and not spike times. Leave out "
                f"{option('variable')}, or name the raster or the voltage that it belongs to."
            )
        if self._kinds[name] == "trace" and is_vector(value):
            return self._read_traces([name])
        if is_vector(value) and not self._kinds[name] and (read := self._read_columns(name)):
            return self._with_onsets(read)
        if is_nested(value) and all(_is_a_matrix(item) for item in value):
            return self._read_each(name, list(value))
        if len(_shape(value)) == 3 or (is_nested(value) and _is_two_deep(value)):
            return self._read_cells(name)
        return self._with_onsets(self._read_trials(name, value, self._labels(name)))

    def _labels(self, beside: str) -> Labels:
        """The lists that could describe the trials or the spikes of an array."""
        parent, found = beside.rpartition(".")[0], {}
        # Of two with one name, that in the same structure counts.
        for name in sorted(self._variables, key=lambda name: name.rpartition(".")[0] == parent):
            is_taken = name in (beside, self._request.onsets) or name in self._axes
            if not is_taken and (labels := as_labels(self._variables[name])) is not None:
                found[_leaf(name)] = labels
        return found

    def _unit(self, name: str) -> Unit | None:
        return unit_of(name) or self._stated_unit

    def _read_columns(self, name: str) -> Parsed | None:
        """Vectors of one length, such as trial and time."""
        times = np.ravel(self._arrays[name])
        columns = {k: v for k, v in self._labels(name).items() if len(v) == len(times) > 1}
        if not columns:
            return None
        table = columns_of_arrays({_leaf(name) or "time": times, **columns}, as_float)  # type: ignore[dict-item]
        read = read_if_long_samples(table, self._request) or read_long(table, 0)

        def with_unit(request: Request) -> Content:
            content = read(request)
            if isinstance(content, Spikes):
                content.unit = content.unit or self._unit(name)
            return content

        return with_unit

    def _axis_for(self, shape: tuple[int, ...]) -> tuple[TimeAxis | None, str | None]:
        """The time axis of a matrix, and whether its trials are then rows or columns."""
        fitting = {}
        for name, axis in self._axes.items():
            # An axis has a time for each bin, or else one more, for their edges.
            for length in axis.length - 1, axis.length:
                sizes = zip(("columns", "rows"), shape, strict=True)
                if layouts := [layout for layout, size in sizes if size == length]:
                    fitting[name] = layouts
        if not fitting:
            return None, None
        name = min(fitting, key=lambda n: (role(_leaf(n)) not in TIME_ROLES, -self._axes[n].length))
        return self._axes[name], fitting[name][0] if len(fitting[name]) == 1 else None

    def _read_traces(self, names: list[str]) -> Parsed:
        """These voltages, with any currents that are stored in the same shape."""
        shape = _shape(self._arrays[names[0]])
        names = names + [
            name
            for name, value in self._arrays.items()
            if name not in names and signal_of(_leaf(name)) == "current" and _shape(value) == shape
        ]
        traces = []
        for name in names:
            line = np.ravel(self._arrays[name]).astype(float)
            traces.append(StoredTrace(line, _leaf(name), axis=self._axis_for((1, len(line)))[0]))
        return lambda request: sweeps_of_traces(traces, request)

    def _read_trials(self, name: str, value: Any, labels: Labels) -> Parsed:
        """One cell's trials, from a vector, a matrix, or a list with a vector for each."""
        is_list = is_nested(value) and not is_vector(value)
        matrix = as_matrix(value)
        if is_list:
            trains = [_as_train(train) for train in value]
            if matrix is None:
                matrix = self._padded_if_sampled(name, trains)
        elif matrix is None:
            raise TcnetError(_NOT_TRIALS)
        if matrix is not None:
            block = self._as_block(name, value, matrix, labels)
            if sampled := read_if_sampled(block, self._request):
                return sampled
        if is_list:
            spikes = Spikes([present(train) for train in trains], None, "a trial an array")
        else:
            assert matrix is not None
            numbers = as_float(matrix[0] if is_vector(value) else matrix)
            trains, layout = split_matrix(numbers, self._request.layout)
            spikes = Spikes(trains, None, layout=layout, is_one_cell=len(trains) == 1)
        spikes.unit, spikes.are_named_spikes = self._unit(name), "spike" in name.casefold()
        of_trials = {k: v for k, v in labels.items() if len(v) == len(spikes.trains) > 1}
        lists_cells = is_list and re.search(r"(?i)(^|\.)(units|cells|neurons|clusters)(\.|$)", name)
        if lists_cells and len(trains) > 1 and "cell" not in map(role, of_trials):
            of_trials["cell"] = of_trials.pop("id", np.arange(len(trains)))
        return trials_by_label(spikes, columns_of(of_trials))

    def _padded_if_sampled(self, name: str, lines: list[np.ndarray]) -> np.ndarray | None:
        """Sweeps of unequal length as one matrix. Spike times could be too many to pad."""
        if np.median([len(line) for line in lines]) >= SHORTEST_TRACE:
            first = NumberBlock(rectangle(lines[:20]), _leaf(name), layout="rows")
            if kind_of(first, self._request):
                return rectangle(lines)
        return None

    def _as_block(self, name: str, value: Any, matrix: np.ndarray, labels: Labels) -> NumberBlock:
        """The matrix of a variable, with the time axis and the currents that stand beside it."""
        axis, layout = self._axis_for(matrix.shape)
        currents = {
            _leaf(other): found
            for other, each in self._arrays.items()
            if other != name
            and signal_of(_leaf(other)) == "current"
            and (found := as_matrix(each)) is not None
        }
        # A list of lists is how JSON writes any matrix, but a cell array has a trial a cell.
        is_list = is_nested(value) and not is_vector(value)
        if is_list and (not isinstance(value, list) or len(matrix) < SHORTEST_TRACE):
            layout = layout or "rows"
        return NumberBlock(
            matrix, _leaf(name), layout=layout, axis=axis, labels=labels, currents=currents
        )

    def _read_cells(self, name: str) -> Parsed:
        """An array of trials by cells, or of cells by trials."""
        value, layout = self._arrays[name], self._request.layout
        rows: Any = value if is_nested(value) else np.squeeze(value)
        grid = [list(row) for row in rows]
        sizes = len(grid), len(grid[0])
        if len({len(row) for row in grid}) > 1:
            layout = layout or "columns"
            if layout == "rows":
                raise TcnetError(_NOT_TRIALS)
        if not is_nested(value) and _shape(value)[2] < max(sizes) and not self._axes:
            raise TcnetError(f"{_NOT_TRIALS} In three dimensions, time must be the last.")
        if layout not in ("rows", "columns"):
            raise UnsettledError(
                f"{name or 'This'} is {sizes[0]} by {sizes[1]} trains, where one cell's trials are "
                "a vector, a matrix or a list. If it is trials by cells, pass "
                f"{option('layout', 'rows')}; if cells by trials, {option('layout', 'columns')}.",
                layout="columns",
            )
        cells = grid if layout == "columns" else [list(row) for row in zip(*grid, strict=True)]
        # That was the layout of the cells, and says nothing of a trial.
        self._request = replace(self._request, layout=None)
        return self._read_each(name, [_as_cell_array(trials) for trials in cells])

    def _read_each(self, name: str, cells: Sequence[Any]) -> Parsed:
        """Several cells, numbered from 0, each with its own trials."""
        labels = {k: v for k, v in self._labels(name).items() if role(k) != "cell"}
        numbers = [str(number) for number in range(len(cells))]
        return self._by_cell(numbers, lambda place: self._read_trials(name, cells[place], labels))

    def _with_onsets(self, read: Parsed) -> Parsed:
        """One long train, with the onsets that another variable holds and their labels."""
        if not self._request.onsets:
            return read
        name = choose("array", self._arrays, self._request.onsets, "onsets")
        onsets = as_float(self._arrays[name]).ravel()
        labels = {k: v for k, v in self._labels(name).items() if len(v) == len(onsets) > 1}
        columns = columns_of(labels)

        def read_train(request: Request) -> Content:
            of_onsets, rest = split_where(request, labels)
            spikes = read(rest)
            if not isinstance(spikes, Spikes):
                raise TcnetError(f"To cut a trace, give {option('onsets')} a file of times.")
            unit = spikes.unit or request.unit
            scale = own.scale / unit.scale if (own := unit_of(name)) and unit else 1
            with_onsets = replace(spikes, onsets=onsets * scale)
            return trials_by_label(with_onsets, columns)(replace(of_onsets, cell=None))

        return read_train


def _shape(value: Any) -> tuple[int, ...]:
    """The shape of an array or a nested list, or only its length if it is ragged."""
    if is_nested(value):
        matrix = None if is_vector(value) else as_matrix(value)
        return (len(value),) if matrix is None else matrix.shape
    return np.squeeze(value).shape


def _is_long_and_even(name: str, value: Any) -> bool:
    """Whether this is an evenly spaced vector that is not called spike times."""
    if role(_leaf(name)) == "spike time" or not is_vector(value):
        return False
    return bool(even_step(np.ravel(np.asarray(value, float)), 20))


def _is_a_matrix(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.ndim == 2
        and not is_nested(value)
        and min(value.shape) > 1
    )


def _as_cell_array(trials: list[Any]) -> np.ndarray:
    packed = np.empty(len(trials), object)
    for place, train in enumerate(trials):
        packed[place] = _as_train(train)
    return packed


def _is_two_deep(value: Any) -> bool:
    """Whether a nested variable holds trains by both cell and trial."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return True
    return all(map(is_nested, value)) and any(
        not is_vector(item) and len(item) > 1 and max(map(np.size, item)) > 1 for item in value
    )


def _as_train(train: Any) -> np.ndarray:
    try:
        train = train.toarray() if hasattr(train, "toarray") else train
        if np.squeeze(train).ndim > 1 and np.size(train):
            raise ValueError
        return as_float(train).ravel()
    except (TypeError, ValueError):
        raise TcnetError(_NOT_TRIALS) from None
