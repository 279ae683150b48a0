"""What `vary` asks for: for each parameter, the two values between which its effect is taken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tcnet.engine.followers import Followers
from tcnet.engine.runnable import Runnable
from tcnet.errors import TcnetError, either, option, unknown, warn
from tcnet.sweeps.parameter_space import Range
from tcnet.units import QuantityLike, Value, as_value, check_dimensions

# Names alone, or for each name: None, one value to try, two values to compare, or a range.
Varied = str | Sequence[str] | Mapping[str, Range | QuantityLike | None] | None


@dataclass(frozen=True)
class Change:
    """One parameter's two sides. With a `span`, it also gets Sobol indices."""

    name: str
    role: str
    before: Value
    after: Value
    span: Range | None = None

    @property
    def sides(self) -> list[dict[str, Value]]:
        return [{self.name: self.before}, {self.name: self.after}]


def changes_of(simulation: Runnable, followers: Followers, vary: Varied) -> list[Change]:
    """Those that were asked for, or else one for each parameter that has a role and is not 0."""
    known, roles = {**simulation.parameters, **followers.values}, simulation.roles
    differing = simulation.per_cell_parameters
    if not vary:
        if skipped := [name for name in roles if name in differing]:
            message = f"Not tried, since each cell has its own value: {', '.join(skipped)}."
            warn(message)
        untried = differing | followers.bound
        vary = [name for name in roles if name not in untried and known[name].si]
        vary += [name for name in followers.extras if known[name].si]
        if not vary:
            raise TcnetError(
                f"No conductance, synaptic strength or size of noise was found in "
                f"{simulation.name}. Name what to try with {option('vary')}, out of: "
                f"{', '.join(known)}."
            )
    if not isinstance(vary, Mapping):
        vary = dict.fromkeys([vary] if isinstance(vary, str) else vary)
    followers.check_varied(vary)
    for name in vary:
        if name not in known:
            raise unknown("parameter", str(name), known)
        if name in differing:
            raise TcnetError(
                f"Each cell has its own {name}, and one new value would also make them alike. "
                "Multiply it by a second parameter in the equations, and vary that."
            )
    return [_change(name, roles.get(name, ""), known[name], vary[name]) for name in vary]


def switched_off(simulation: Runnable, followers: Followers) -> list[str]:
    """The parameters that would have been tried if they were not zero."""
    known = {**simulation.parameters, **followers.values}
    untried = simulation.per_cell_parameters | followers.bound
    names = [*simulation.roles, *followers.extras]
    return [name for name in names if not known[name].si and name not in untried]


def within_ranges(known: Mapping[str, Value], changes: Sequence[Change]) -> dict[str, Value]:
    """A new starting value for each parameter that lies outside the range given for it."""
    moved = {}
    for change in (change for change in changes if change.span):
        low, high = sorted((change.before.si, change.after.si))
        if not low <= (now := known[change.name]).si <= high:
            moved[change.name] = middle = Value((low + high) / 2, now.unit)
            message = f"{change.name} = {now} is outside its range, so it is set to {middle}."
            warn(message)
    return moved


def _change(name: str, role: str, now: Value, given: Range | QuantityLike | None) -> Change:
    def read(item: QuantityLike) -> Value:
        value = as_value(item, name)
        check_dimensions(value.unit, now.unit, name)
        return Value(value.si, now.unit)

    if given is None:
        if not now.si:
            value = f"1 {now.unit.text}".strip()
            example = either(
                command_line=f"--vary {name}=1", python=f'vary={{"{name}": "{value}"}}'
            )
            raise TcnetError(
                f"{name} is 0, so doubling it changes nothing. Give a value to try: {example}."
            )
        sides = [Value(now.si * math.sqrt(2) ** power, now.unit) for power in (-1, 1)]
    elif isinstance(given, Range):
        if given.count is not None:
            raise TcnetError(
                f"Give the range of {name} no count: a Sobol sample fills it. For a grid of "
                "values, use sweep."
            )
        sides = [read(given.start), read(given.stop)]
    elif isinstance(given, list | tuple) or np.ndim(given):  # type: ignore[arg-type]
        sides = [read(item) for item in given]  # type: ignore[union-attr]
        sides = [now, *sides] if len(sides) == 1 else sides
    else:
        sides = [now, read(given)]
    if len(sides) != 2 or sides[0].si == sides[1].si:
        raise TcnetError(
            f"An effect lies between two different values, and {name} would take "
            f"{', '.join(map(str, sides))}. Give one value to try, two to compare, or a range."
        )
    return Change(name, role, sides[0], sides[1], given if isinstance(given, Range) else None)
