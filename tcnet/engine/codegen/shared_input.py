"""The part of a step that the points of a sweep have in common.

A trial's noise, and the synapses that its input drives, are the same at every point unless their
own parameters vary. `cpp/shared_input.h` finds out whether they are, and then works them out once.
"""

from collections.abc import Mapping

from sympy import Expr, Symbol

from tcnet.engine.codegen.short_loops import Line

SHARED = "tcnet_shared_"


def split_shared(
    steps: Mapping[Symbol, Expr],
    writes: Mapping[Symbol, Symbol],
    upstream: set[Symbol],
    given: set[Symbol],
) -> tuple[list[Line], dict[Symbol, Expr], dict[Symbol, Symbol]]:
    """The assignments that need only `upstream` arrays and given values, and what is left.

    What is left reads no upstream array, but only the arrays that the shared part hands on.
    """
    # The arrays and given values that each temporary is worked out from.
    roots: dict[Symbol, set[Symbol]] = {}

    def roots_of(value: Expr) -> set[Symbol]:
        return {root for symbol in value.free_symbols for root in roots.get(symbol, {symbol})}

    for symbol, value in steps.items():
        roots[symbol] = roots_of(value)
    # An array is not shared after all if its new value needs one that is not.
    own = set(upstream)
    while lost := {array for array in own & writes.keys() if roots[writes[array]] - own - given}:
        own -= lost
    # Any other constant may be one that the sweep varies.
    known = own.union(*(roots[writes[array]] for array in own & writes.keys()))
    handed_on: dict[Expr, Symbol] = {}
    other_steps: dict[Symbol, Expr] = {}

    def remainder(value: Expr) -> Expr:
        """The value, with an array that is handed on in place of each shared part."""
        # A sum or a product costs less to work out again than to hand on.
        is_costly = value.is_Atom or value.is_Function or value.is_Pow
        if is_costly and roots_of(value) & own and roots_of(value) <= known:
            return handed_on.setdefault(value, Symbol(f"{SHARED}{len(handed_on)}"))
        if value in steps and value not in other_steps:
            other_steps[value] = remainder(steps[value])
        return value if value.is_Atom else value.func(*map(remainder, value.args))

    other_writes = {array: new for array, new in writes.items() if array not in own}
    for new in other_writes.values():
        other_steps[new] = remainder(steps[new])
    lines = [(symbol, value) for symbol, value in steps.items() if roots[symbol] <= known]
    lines += [(array, value) for value, array in handed_on.items()]
    lines += [(array, new) for array, new in writes.items() if array in own]
    return lines, other_steps, other_writes
