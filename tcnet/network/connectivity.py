"""Which cell reaches which, with what weight and delay."""

from collections.abc import Iterable, Sequence

import numpy as np

from tcnet.errors import TcnetError, whole_number
from tcnet.network.limits import check_connections
from tcnet.units import QuantityLike, Value, as_array, as_value, to_si, to_si_array

# The number of a cell or those of several; None stands for all.
Cells = int | Sequence[int] | np.ndarray | None
# "all", "one_to_one", or (source, target) numbers.
PairsLike = str | Iterable[Sequence[int]] | np.ndarray
Pairs = tuple[np.ndarray, np.ndarray]


def connections(
    sources: int,
    targets: int,
    pairs: PairsLike,
    probability: float | None,
    in_degree: int | None,
    skip_self: bool,
    generator: np.random.Generator,
) -> Pairs:
    """The source and the target of each connection. Memory grows with their number alone."""
    is_all = isinstance(pairs, str) and pairs == "all"
    if (not is_all) + (probability is not None) + (in_degree is not None) > 1:
        raise TcnetError("Give only one of pairs, probability and in_degree.")
    if not is_all:
        return _listed(sources, targets, pairs)
    available = sources - skip_self
    if in_degree is not None:
        if whole_number(in_degree, "in_degree", 0) > available:
            raise TcnetError(f"in_degree is {in_degree}, but there are only {available} sources.")
        check_connections(targets * int(in_degree))
        counts = np.full(targets, in_degree)
    elif probability is not None:
        if not 0 <= (chance := to_si(probability, "", "probability")) <= 1:
            raise TcnetError(f"probability must lie between 0 and 1; got {probability}.")
        check_connections(targets * available * chance)
        counts = generator.binomial(available, chance, targets)
    else:
        check_connections(targets * available)
        counts = np.full(targets, available)
    post = np.repeat(np.arange(targets), counts)
    pre = np.concatenate([np.sort(generator.choice(available, n, replace=False)) for n in counts])
    return pre + (skip_self & (pre >= post)), post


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


def one_or_each(given: QuantityLike, like: str, name: str, count: int) -> Value | np.ndarray:
    """One value for all, or `count` of them in SI units."""
    numbers = to_si_array(given, like, name)
    if numbers.ndim == 0:
        return as_value(given, name)
    if numbers.ndim > 1:
        shape = " × ".join(map(str, numbers.shape))
        advice = (
            f" If the rows of W are the sources, give pairs=np.argwhere(W) and {name}=W[W != 0]."
        )
        raise TcnetError(
            f"{name} takes one value or a flat list, not a {shape} matrix."
            + advice * (name in ("weight", "delay"))
        )
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        raise TcnetError(f"{name} takes one finite value or {count}; got {numbers.size}.")
    return numbers.copy()


def checked_weight(given: QuantityLike, count: int) -> Value | np.ndarray:
    """The weights of `count` connections."""
    if unit := as_array(given, "weight")[1].text:
        raise TcnetError(
            f"A weight is a plain factor, but it was given in {unit}. Put the strength in the "
            "synapse: load_synapse('exponential', g=2*nS)."
        )
    return one_or_each(given, "", "weight", count)


def checked_delay(given: QuantityLike, count: int) -> Value | np.ndarray:
    """The delays of `count` connections."""
    delay = one_or_each(given, "ms", "delay", count)
    shortest = np.min(delay.si if isinstance(delay, Value) else delay, initial=0)
    if shortest < 0:
        raise TcnetError(f"A delay cannot be negative; got {shortest * 1e3:g} ms. Use 0 or more.")
    return delay
