"""Which cell reaches which, with what weight and delay."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from tcnet.errors import TcnetError, whole_number
from tcnet.network.limits import check_connections
from tcnet.units import Numbers, QuantityLike, Value, as_array, as_value, to_si, to_si_array

# The number of a cell or those of several; None stands for all.
Cells = int | Sequence[int] | np.ndarray | None
# "all", "one_to_one", or (source, target) numbers.
PairsLike = str | Iterable[Sequence[int]] | np.ndarray
Pairs = tuple[np.ndarray, np.ndarray]
# There can be a hundred million of them.
CELL_NUMBER = np.int32
# For more sources of a target, NumPy may choose by another method, and a call each is as quick.
_FEW_CHOSEN, _TARGETS_AT_ONCE = 200, 250
_SLICE = re.compile(r"(-?\d+)|(-?\d+)?:(-?\d+)?(?::(-?[1-9]\d*)?)?")


@dataclass(frozen=True, eq=False, kw_only=True)
class ConnectionRule:
    """The arguments of `Network.connect` that say which cells a projection joins."""

    pairs: PairsLike
    probability: float | None
    in_degree: int | None
    radius: float | None
    width: float | None
    ends: str
    autapses: bool

    @property
    def is_by_distance(self) -> bool:
        return self.radius is not None or self.width is not None

    @property
    def is_all_to_all(self) -> bool:
        """Whether nothing here leaves out a pair of different cells."""
        is_random = self.probability is not None or self.in_degree is not None
        return is_all(self.pairs) and not is_random and not self.is_by_distance

    def as_written(self) -> dict[str, object]:
        """The arguments that were given, as text and Python's own numbers, for a network file."""
        given = vars(self) | {
            "ends": self.ends if self.is_by_distance else None,
            "autapses": self.autapses or None,
        }
        return {key: _plain(item) for key, item in given.items() if item is not None}


def _plain(item: object) -> object:
    is_number = not isinstance(item, str) and not np.ndim(cast(np.ndarray, item))
    return np.asarray(item).item() if is_number else item


def is_all(pairs: PairsLike) -> bool:
    return isinstance(pairs, str) and pairs == "all"


def checked_probability(probability: float) -> float:
    chance = to_si(probability, "", "probability")
    if not 0 <= chance <= 1:
        raise TcnetError(f"probability must lie between 0 and 1; got {probability}.")
    return chance


def connections(
    source_cells: np.ndarray,
    target_cells: np.ndarray,
    pairs: PairsLike,
    probability: float | None,
    in_degree: int | None,
    skip_self: bool,
    generator: np.random.Generator,
) -> Pairs:
    """The source and the target of each connection, as places among the given cells.

    Memory grows with the number of connections alone.
    """
    sources, targets = len(source_cells), len(target_cells)
    rules_given = [not is_all(pairs), probability is not None, in_degree is not None]
    if rules_given.count(True) > 1:
        raise TcnetError("Give only one of pairs, probability and in_degree.")
    if not is_all(pairs):
        return _listed(sources, targets, pairs)
    # Where each target stands among the sources, or after them all if it need not be skipped.
    itself = np.full(targets, sources)
    if skip_self:
        places = np.full(max(source_cells.max(), target_cells.max()) + 1, sources)
        places[source_cells] = np.arange(sources)
        itself = places[target_cells]
    available = sources - (itself < sources)
    counts = _in_degrees(available, probability, in_degree, generator)
    is_random = in_degree is not None or probability is not None
    post = np.repeat(np.arange(targets, dtype=CELL_NUMBER), counts)
    if is_random and counts.max() <= _FEW_CHOSEN:
        pre = _chosen_side_by_side(available, counts, generator)
        # The sources from the target itself on move up by one, which skips it.
        return pre + (pre >= itself[post]), post
    pre, every = np.empty(counts.sum(), CELL_NUMBER), np.arange(sources, dtype=CELL_NUMBER)
    end = 0
    of_each_target = zip(available.tolist(), counts.tolist(), itself.tolist(), strict=True)
    for choices, count, own in of_each_target:
        row = pre[end : end + count]
        end += count
        row[:] = generator.choice(choices, count, replace=False) if is_random else every[:count]
        row.sort()
        if own < sources:
            row[row.searchsorted(own) :] += 1
    return pre, post


def _in_degrees(
    available: np.ndarray,
    probability: float | None,
    in_degree: int | None,
    generator: np.random.Generator,
) -> np.ndarray:
    """How many sources each target gets, of those that are available to it."""
    targets = len(available)
    if in_degree is not None:
        if whole_number(in_degree, "in_degree", 0) > (fewest := available.min()):
            raise TcnetError(f"in_degree is {in_degree}, but there are only {fewest} sources.")
        check_connections(targets * int(in_degree))
        return np.full(targets, in_degree)
    if probability is not None:
        chance = checked_probability(probability)
        check_connections(available.sum() * chance)
        return generator.binomial(available, chance, targets)
    check_connections(available.sum())
    return available


def _chosen_side_by_side(
    available: np.ndarray, counts: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """What `generator.choice` gives for each target, sorted, without the cost of a call for each.

    This is Floyd's algorithm. The draws for NumPy's final shuffle are made too, and not used.
    """
    parts = []
    for first in range(0, len(counts), _TARGETS_AT_ONCE):
        size, count = (each[first : first + _TARGETS_AT_ONCE, None] for each in (available, counts))
        most = count.max()
        turn = np.arange(most)
        is_used = np.hstack([turn < count, turn < count - 1])
        highest = np.hstack([size - count + turn, count - 1 - turn])
        drawn = np.zeros_like(is_used, int)
        drawn[is_used] = generator.integers(0, highest[is_used], endpoint=True)
        chosen = np.where(turn < count, drawn[:, :most], size + turn)
        # A turn that draws what an earlier one has takes its highest choice instead.
        rows = np.arange(len(chosen))
        while len(rows):
            values, turns = np.divmod(np.sort(chosen[rows] * most + turn), most)
            row, place = np.nonzero(values[:, 1:] == values[:, :-1])
            again = rows[row], turns[row, place + 1]
            chosen[again], rows = highest[again], np.unique(rows[row])
        parts.append(np.sort(chosen.astype(CELL_NUMBER))[turn < count])
    return np.concatenate(parts)


def among(places: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The numbers of the cells at these places among `cells`."""
    if np.array_equal(cells, np.arange(len(cells))):
        return places.astype(CELL_NUMBER, copy=False)
    return cells.astype(CELL_NUMBER)[places]


def _listed(sources: int, targets: int, pairs: PairsLike) -> Pairs:
    if isinstance(pairs, str) and pairs == "one_to_one":
        if sources != targets:
            raise TcnetError(f"one_to_one needs equal sizes; got {sources} and {targets} cells.")
        return np.arange(sources), np.arange(targets)
    listed = np.array([] if isinstance(pairs, str) else list(pairs))
    if listed.ndim != 2 or listed.shape[1] != 2:
        raise TcnetError(
            f"pairs is 'all', 'one_to_one' or a list of (source, target) numbers; got {pairs!r}."
        )
    return cell_numbers(listed[:, 0], sources), cell_numbers(listed[:, 1], targets)


def cell_numbers(cells: Cells, size: int) -> np.ndarray:
    """Checked numbers of cells in a population. None stands for all."""
    numbers = np.arange(size) if cells is None else np.atleast_1d(np.array(cells))
    is_whole = numbers.ndim == 1 and np.issubdtype(numbers.dtype, np.integer)
    if not is_whole or not ((numbers >= 0) & (numbers < size)).all():
        raise TcnetError(f"Cells are numbered 0 to {size - 1} here; got {numbers.tolist()}.")
    return numbers


def population_in(text: str) -> str:
    """The name in ``cells`` or ``cells[:80]``."""
    return text.partition("[")[0].strip() if isinstance(text, str) else text


def cells_in(text: str, size: int, listed: Cells = None) -> np.ndarray:
    """The cells that ``cells[:80]`` stands for, or those `listed` beside a plain name."""
    name, bracket, rest = "".join(text.split()).partition("[")
    if not bracket:
        return cell_numbers(listed, size)
    if listed is not None:
        raise TcnetError(f"Choose the cells of {name} by a slice or by their numbers, not both.")
    if not (rest.endswith("]") and (match := _SLICE.fullmatch(rest[:-1]))):
        raise TcnetError(f"Cannot read {text!r}. Write a slice as in Python: {name}[20:80].")
    single, start, stop, step = (int(part) if part else None for part in match.groups())
    ends = [end for end in (start, stop) if end is not None]
    # Python would cut a slice short, and hide a mistake in the population's size.
    if any(abs(end) > size for end in ends) or (single is not None and not -size <= single < size):
        raise TcnetError(f"{text} reaches beyond {name}, which has {size} cells.")
    cells = np.arange(size)[slice(start, stop, step) if single is None else [single]]
    if not len(cells):
        raise TcnetError(f"{text} holds no cells. A slice ends before its second number.")
    return cells


def one_or_each(given: QuantityLike, unit: str, name: str, count: int) -> Value | np.ndarray:
    """One value for all, or `count` of them in SI units."""
    numbers = to_si_array(given, unit, name)
    if numbers.ndim == 0:
        return as_value(given, name)
    if numbers.ndim > 1:
        shape = " × ".join(map(str, numbers.shape))
        raise TcnetError(f"{name} takes one value or a flat list, not a {shape} matrix.")
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        got = numbers.size if numbers.shape != (count,) else "one that is not finite"
        raise TcnetError(f"{name} takes one finite value or {count}; got {got}.")
    return numbers.copy()


def check_is_plain(given: QuantityLike) -> None:
    """Raise if weights have a unit."""
    if unit := as_array(given, "weight")[1].text:
        raise TcnetError(
            f"A weight is a plain factor, but it was given in {unit}. Put the strength in the "
            "synapse: load_synapse('exponential', g=2*nS)."
        )


def checked_weight(given: QuantityLike, count: int) -> Value | np.ndarray:
    """The weights of `count` connections."""
    check_is_plain(given)
    return one_or_each(given, "", "weight", count)


def normalised(weights: Value | np.ndarray, post: np.ndarray) -> Value | np.ndarray:
    """Each weight over the number of connections onto its target. Equal ones stay one value."""
    counts = np.bincount(post)[post]
    if isinstance(weights, np.ndarray):
        return weights / counts
    if len(np.unique(counts)) > 1:
        return weights.si / counts
    return as_value(weights.si / counts.max(initial=1), "weight")


def checked_delay(given: QuantityLike, count: int) -> Value | np.ndarray:
    """The delays of `count` connections."""
    delay = one_or_each(given, "ms", "delay", count)
    check_delays(delay.si if isinstance(delay, Value) else delay)
    return delay


def check_delays(seconds: Numbers) -> None:
    """Raise unless all delays are finite, and 0 or more."""
    if not np.isfinite(seconds).all():
        raise TcnetError("The delay of a connection is not a finite number. Give each one a time.")
    if (shortest := np.min(seconds, initial=0)) < 0:
        raise TcnetError(f"A delay cannot be negative; got {shortest * 1e3:g} ms. Use 0 or more.")
