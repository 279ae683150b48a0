"""The points of a sweep: which values each parameter takes, and how points are numbered."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, cast

import numpy as np

from tcnet.engine.followers import Followers
from tcnet.errors import TcnetError, option, unknown, warn, whole_number
from tcnet.io.parameter_sets import ParameterSets
from tcnet.text import counted
from tcnet.units import QuantityLike, Unit, Value, as_value, check_dimensions, parse_unit

# The dimensions that are not those of one parameter.
SAMPLE, PARAMETER_SET, INPUT_SEED = "sample", "parameter_set", "input_seed"
_MOST_VALUES = 2**20
# What `json` has read from a sweep's folder.
Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Range:
    """The values that one parameter takes in ``sweep`` or ``explain``.

    Parameters
    ----------
    start, stop : quantity
        The two ends, in a unit that fits the parameter. A grid includes both.
    count : int, optional
        The number of values on the grid. A range with no count is filled by a Sobol sample, which
        spreads points evenly over several ranges at once. ``explain`` takes only ranges with no
        count.
    log : bool
        Space the values by equal ratios, in place of equal steps. The range must not reach 0.

    Examples
    --------
    >>> import tcnet
    >>> vary = {"g_leak": tcnet.Range("1 nS", "100 nS", 3, log=True)}  # 1, 10 and 100 nS
    """

    start: QuantityLike
    stop: QuantityLike
    count: int | None = None
    _: KW_ONLY
    log: bool = False


# The values of each varied parameter.
Vary = Mapping[str, Range | Sequence[QuantityLike] | np.ndarray]


@dataclass(frozen=True, eq=False)
class Axis:
    """A varied parameter, with its values in `unit`.

    Those of a Sobol sample share a dimension, and so do those of parameter sets. Where a value
    is NaN, the parameter is left as the model has it.
    """

    name: str
    unit: str
    values: np.ndarray
    dimension: str
    log: bool = False
    # How the values were chosen, in words.
    rule: str = ""

    @property
    def is_on_grid(self) -> bool:
        return self.dimension == self.name

    def value(self, position: int) -> Value:
        unit = parse_unit(self.unit)
        # Rounded as typed text is, so that `simulate` with a printed value meets the same float.
        return Value(float(f"{self.values[position] * unit.scale:.15g}"), unit)


@dataclass(frozen=True, eq=False)
class Space:
    """All combinations of the dimensions, numbered with the last changing fastest."""

    axes: tuple[Axis, ...]
    first_input_seed: int
    repeats: int
    # The dimension along which both the noise and the input are drawn anew, as `explain` needs.
    independent: str = ""
    followers: Followers = field(default_factory=Followers)
    # The columns of the parameter sets that only name their rows.
    labels: Mapping[str, list[str]] = field(default_factory=dict)

    @classmethod
    def from_json(cls, data: Stored) -> "Space":
        axes = (Axis(**axis | {"values": np.array(axis["values"], float)}) for axis in data["axes"])
        return cls(
            tuple(axes),
            data["first_input_seed"],
            data["repeats"],
            data.get("independent", ""),
            Followers.from_json(data["followers"]) if "followers" in data else Followers(),
            data.get("labels", {}),
        )

    def to_json(self) -> dict[str, object]:
        axes = [vars(axis) | {"values": axis.values.tolist()} for axis in self.axes]
        data: dict[str, object] = {
            "axes": axes,
            "first_input_seed": self.first_input_seed,
            "repeats": self.repeats,
        }
        # Only where they are used, so that older sweeps keep their fingerprints.
        if self.independent:
            data["independent"] = self.independent
        if self.followers.rules:
            data["followers"] = self.followers.to_json()
        if self.labels:
            data["labels"] = self.labels
        return data

    @cached_property
    def sizes(self) -> dict[str, int]:
        sizes = {axis.dimension: len(axis.values) for axis in self.axes}
        return sizes | ({INPUT_SEED: self.repeats} if self.repeats > 1 else {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def has_sets(self) -> bool:
        return any(axis.dimension == PARAMETER_SET != axis.name for axis in self.axes)

    def positions(self, point: int) -> dict[str, int]:
        """A point's place along each dimension."""
        positions = {}
        for dimension, size in reversed(self.sizes.items()):
            point, positions[dimension] = divmod(point, size)
        return positions

    def values(self, point: int) -> dict[str, Value]:
        """The value of each varied parameter at a point."""
        positions = self.positions(point)
        places = ((axis, positions[axis.dimension]) for axis in self.axes)
        return {axis.name: axis.value(k) for axis, k in places if not math.isnan(axis.values[k])}

    def changes(self, point: int) -> dict[str, Value]:
        """What those values come to for the model, with the parameters that follow them."""
        return self.followers.applied(self.values(point))

    def followed(self, points: Iterable[int]) -> dict[str, np.ndarray]:
        """The value of each parameter that follows others, in its unit, at these points."""
        if not self.followers.rules:
            return {}
        changes = [self.changes(point) for point in points]
        return {
            name: np.array([each[name].magnitude for each in changes])
            for name in self.followers.rules
        }

    def input_seed(self, point: int) -> int:
        return self.first_input_seed + self._draw(point)

    def trial_numbers(self, point: int, trials: int) -> range:
        """Each number stands for one draw of the noise."""
        first = trials * self._draw(point) if self.independent else 0
        return range(first, first + trials)

    def _draw(self, point: int) -> int:
        return point if self.independent == SAMPLE else point % self.repeats

    def in_words(self, point: int) -> str:
        words = [f"{name} = {value}" for name, value in self.values(point).items()]
        if self.has_sets:
            # Its number stands for all the columns of its row.
            columns = sum(axis.dimension == PARAMETER_SET for axis in self.axes)
            words[:columns] = [f"parameter set {self.positions(point)[PARAMETER_SET]}"]
        if self.repeats > 1:
            words.append(f"input seed {self.input_seed(point)}")
        return ", ".join(words)

    def nearest(self, given: Mapping[str, QuantityLike]) -> int:
        """The point nearest to a value of each grid parameter, and a number on each other axis."""
        grids = {axis.name: axis for axis in self.axes if axis.is_on_grid}
        for name in given:
            if name not in self.sizes:
                raise unknown("dimension", name, self.sizes)
        point = 0
        for name, size in self.sizes.items():
            if name not in given and size > 1:
                raise TcnetError(f"Give {name} too: a point needs {', '.join(self.sizes)}.")
            if name not in given:
                position = 0
            elif name in grids:
                position = _nearest(grids[name], given[name])
            else:
                first = self.first_input_seed if name == INPUT_SEED else 0
                position = whole_number(given[name], name, first) - first
                if position >= size:
                    raise TcnetError(f"{name} runs from {first} to {first + size - 1}.")
            point = point * size + position
        return point


def count_points(vary: Vary, sobol: int | None, repeats: int) -> int:
    """The number of points for each parameter set, found before any is laid out."""
    sampled = [name for name, given in vary.items() if _is_sampled(given)]
    if sampled and sobol is None:
        raise TcnetError(
            f"The range of {sampled[0]} has no count. Give it one, or ask for a Sobol sample "
            f"with {option('sobol', 256)}."
        )
    if sobol is not None and not sampled:
        raise TcnetError("A Sobol sample fills the ranges that have no count, and there is none.")
    count = whole_number(repeats, "The number of repeats", 1)
    count *= whole_number(sobol, "The size of the Sobol sample", 1) if sampled else 1
    for name, given in vary.items():
        if not isinstance(given, Range):
            count *= len(_items(given, name))
        elif name not in sampled:
            count *= whole_number(given.count, f"The count of {name}", 1)
    return count


def first_values(vary: Mapping[str, object]) -> dict[str, QuantityLike]:
    """A value of each varied name that has any. A name that only rules know gets its unit so."""
    firsts: dict[str, QuantityLike] = {}
    for name, given in vary.items():
        if isinstance(given, Range):
            firsts[name] = given.start
        elif isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0:
            firsts[name] = _items(cast(Iterable[QuantityLike], given), name)[0]
        elif given is not None:
            firsts[name] = cast(QuantityLike, given)
    return firsts


def axes_of_sets(sets: ParameterSets) -> tuple[Axis, ...]:
    """An axis for each column. Its rule has a digest, by which a changed table is noticed."""
    axes = []
    for name, column in sets.columns.items():
        values, unit = np.array([value.magnitude for value in column]), column[0].unit.text
        span = f"from {values.min():.6g} to {values.max():.6g} {unit}".strip()
        digest = hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:8]
        rule = f"{counted(len(values), 'parameter set')} {span} (checksum {digest})"
        axes.append(Axis(name, unit, values, PARAMETER_SET, rule=rule))
    return tuple(axes)


def make_axes(vary: Vary, sobol: int | None, known: Mapping[str, Value]) -> tuple[Axis, ...]:
    """The axes that `vary` stands for, each in the unit that the model gives its parameter."""
    sampled = [name for name, given in vary.items() if _is_sampled(given)]
    shares = dict(zip(sampled, sobol_shares(len(sampled), sobol), strict=True)) if sobol else {}
    axes = []
    for name, given in vary.items():
        if name not in known:
            raise unknown("parameter", str(name), known)
        if name in (SAMPLE, INPUT_SEED):
            raise TcnetError(f"A sweep has its own use for the name {name}. Rename the parameter.")
        unit = known[name].unit
        if isinstance(given, Range):
            axis = ranged_axis(name, unit, given, shares.get(name))
        else:
            values = [_magnitude(item, unit, name) for item in _items(given, name)]
            rule = f"{', '.join(f'{value:.15g}' for value in values)} {unit.text}".strip()
            axis = Axis(name, unit.text, np.array(values), name, rule=rule)
        if name not in shares and len(set(axis.values.tolist())) < len(axis.values):
            raise TcnetError(f"{name} would take the same value twice: {axis.rule}.")
        axes.append(axis)
    return tuple(axes)


def _is_sampled(given: object) -> bool:
    return isinstance(given, Range) and given.count is None


def _items(given: Iterable[QuantityLike], name: str) -> list[QuantityLike]:
    is_list = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1
    if not is_list or not (items := list(given)):
        raise TcnetError(f"Give {name} a list of values or a tcnet.Range; got {given!r}.")
    return items


def _magnitude(given: QuantityLike, unit: Unit, name: str) -> float:
    value = as_value(given, name)
    check_dimensions(value.unit, unit, name)
    return Value(value.si, unit).magnitude


def ranged_axis(name: str, unit: Unit, given: Range, shares: np.ndarray | None) -> Axis:
    """The values at these shares of a range, or else its `count` values."""
    start, stop = (_magnitude(end, unit, name) for end in (given.start, given.stop))
    ends = f"from {start:.15g} to {stop:.15g} {unit.text}".strip()
    if given.log and start * stop <= 0:
        raise TcnetError(f"A log range cannot reach zero, and {name} runs {ends}. Move that end.")
    if shares is not None and start == stop:
        raise TcnetError(f"{name} runs {ends}. Give the range two different ends.")
    count = _checked(given.count or 1) if shares is None else len(shares)
    if given.log:
        along = np.linspace(0, 1, count) if shares is None else shares
        exact: Iterable[float] = start * (stop / start) ** along
    elif shares is not None:
        exact = start + (stop - start) * shares
    else:
        # In decimals, so that a grid through zero holds zero itself.
        first, span = Decimal(repr(start)), Decimal(repr(stop)) - Decimal(repr(start))
        exact = [float(first + span * k / max(count - 1, 1)) for k in range(count)]
    digits = 15 if shares is None else 9
    values = np.array([float(f"{value:.{digits}g}") for value in exact])
    kind = "values" if shares is None else "Sobol samples"
    rule = f"{count} {kind} {ends}{', log' if given.log else ''}"
    return Axis(name, unit.text, values, name if shares is None else SAMPLE, given.log, rule)


def sobol_shares(parameters: int, count: int) -> np.ndarray:
    """A row of numbers between 0 and 1 for each parameter."""
    from scipy.stats import qmc

    if _checked(count) & (count - 1):
        message = f"A Sobol sample is most even at a power of two, and {count} is none."
        warn(message)
    # One fixed scrambling, so that another seed changes the noise and not the points.
    return qmc.Sobol(parameters, seed=0).random_base2(math.ceil(math.log2(count)))[:count].T


def _checked(count: int) -> int:
    if count > _MOST_VALUES:
        raise TcnetError(f"A parameter can take at most {_MOST_VALUES:,} values; got {count:,}.")
    return count


def _nearest(axis: Axis, given: QuantityLike) -> int:
    wanted = _magnitude(given, parse_unit(axis.unit), axis.name)
    low, high = axis.values.min(), axis.values.max()
    margin = 1e-3 * (high - low or abs(high))
    if not low - margin <= wanted <= high + margin:
        raise TcnetError(f"{axis.name} = {wanted:g} is outside the sweep's {axis.rule}.")
    return int(np.abs(axis.values - wanted).argmin())
