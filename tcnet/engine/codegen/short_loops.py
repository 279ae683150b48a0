"""Cutting a step into stages, each a short loop over a block of cells.

A step is one long chain of operations that wait for each other, and a processor cannot look far
enough ahead to begin the next cells meanwhile. In a short loop it can.
"""

from collections.abc import Collection, Mapping

import numpy as np
from sympy import Expr, Symbol

SCRATCH = "tcnet_scratch_"
# Rough cycles from arguments to result. Only their proportions matter.
_CYCLES = {
    **dict.fromkeys(("Add", "Mul", "Less", "Select", "ProductOrPower"), 4),
    **dict.fromkeys(("Pow", "Power", "PhiOfSlowDecay"), 8),
}
_DIVISION_CYCLES, _FUNCTION_CYCLES = 16, 32
_CYCLES_PER_STAGE = 64
# With more temporaries than this, finding the stages takes longer than they save.
_MOST_STAGED = 250


Line = tuple[Symbol, Expr]


def in_stages(steps: Mapping[Symbol, Expr], writes: Mapping[Symbol, Symbol]) -> list[list[Line]]:
    """Each stage's assignments: of temporaries, of those handed on in scratch, and of arrays."""
    is_staged = 0 < len(steps) <= _MOST_STAGED
    stage_of = _stages(steps, set(writes.values())) if is_staged else dict.fromkeys(steps, 0)

    def last_read(symbol: Symbol) -> int:
        return max((stage_of[s] for s, value in steps.items() if value.has(symbol)), default=0)

    # An array is written as soon as nothing needs its old value.
    written = {array: max(stage_of[new], last_read(array)) for array, new in writes.items()}
    homes = {new: array for array, new in writes.items() if written[array] == stage_of[new]}
    stages: list[list[Line]] = [[] for _ in range(max(stage_of.values(), default=0) + 1)]
    stores: list[list[Line]] = [[] for _ in stages]

    def fetched(value: Expr, stage: int) -> Expr:
        """The value, reading each temporary of an earlier stage from where that stored it."""
        earlier = sorted((s for s in value.free_symbols if stage_of.get(s, stage) < stage), key=str)
        for symbol in earlier:
            if symbol not in homes:
                homes[symbol] = Symbol(f"{SCRATCH}{len(homes)}")
                stores[stage_of[symbol]].append((homes[symbol], symbol))
        return value.xreplace({symbol: homes[symbol] for symbol in earlier})

    for symbol, value in steps.items():
        stages[stage_of[symbol]].append((symbol, fetched(value, stage_of[symbol])))
    for array, new in writes.items():
        stores[written[array]].append((array, fetched(new, written[array])))
    return [lines + kept for lines, kept in zip(stages, stores, strict=True) if lines]


def _stages(steps: Mapping[Symbol, Expr], stored: Collection[Symbol]) -> dict[Symbol, int]:
    """The stage of each temporary: no chain in a stage is long, and the least is handed on.

    The unknowns are each temporary's stage, the last stage that reads it, and the last of all.
    Every constraint bounds a difference of two, so the linear program has a whole solution.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    place, count = {symbol: k for k, symbol in enumerate(steps)}, len(steps)
    # (earlier, later, the least gap between them)
    gaps = [(k, count + k, 0) for k in range(count)] + [(k, 2 * count, 0) for k in range(count)]
    # For each temporary, the cycles of the longest chain to it from each that it needs.
    chains: dict[Symbol, dict[Symbol, int]] = {}
    for symbol, value in steps.items():
        waits = _waits(value)
        chains[symbol] = chain = {symbol: max(waits.values(), default=0)}
        for source in filter(waits.__contains__, steps):
            gaps += [(place[source], place[symbol], 0), (place[symbol], count + place[source], 0)]
            chain |= {s: max(n + waits[source], chain.get(s, 0)) for s, n in chains[source].items()}
        far = (s for s, cycles in chain.items() if cycles > _CYCLES_PER_STAGE and s != symbol)
        gaps += [(place[start], place[symbol], 1) for start in far]
    earlier, later, least = np.transpose(gaps)
    rows = np.tile(np.arange(len(gaps)), 2)
    differences = coo_array((np.repeat([1, -1], len(gaps)), (rows, np.append(earlier, later))))
    # What goes to an array in any case needs no store of its own.
    costs = np.array([1 if symbol in stored else 3 for symbol in steps])
    best = linprog([*-costs, *costs, 3], differences, -least, method="highs-ds").x
    return {symbol: round(best[k]) for symbol, k in place.items()}


def _waits(value: Expr) -> dict[Symbol, int]:
    """The cycles from each symbol in an expression to its value."""
    if value.is_Atom:
        return dict.fromkeys(value.free_symbols, 0)
    is_division = value.is_Pow and value.exp.is_negative
    own = _DIVISION_CYCLES if is_division else _CYCLES.get(type(value).__name__, _FUNCTION_CYCLES)
    waits: dict[Symbol, int] = {}
    for argument in value.args:
        waits |= {s: max(own + n, waits.get(s, 0)) for s, n in _waits(argument).items()}
    return waits
