"""What all stimuli share: adding them up, varying them, and their source of chance."""

import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from tcnet.errors import TcnetError, unknown, whole_number
from tcnet.inputs.draws import REDRAWN, SHIFTED, SWITCHED_ON_EARLY, Draw
from tcnet.model import Mechanism
from tcnet.units import QuantityLike, Value, as_value, check_dimensions, positive_si, to_si


@dataclass(frozen=True, eq=False)
class Stimulus:
    """An input to a cell.

    A random stimulus is the same on every trial if it is `frozen`. It is drawn from the run's
    seed unless it has a `seed` of its own. `onto` names the parameter or variable that it acts
    on, in place of the cell's input current.
    """

    frozen: bool = field(default=True, kw_only=True)
    seed: int | None = field(default=None, kw_only=True)
    onto: str | None = field(default=None, kw_only=True)

    _is_random = False
    # Given by the user, sample by sample or spike by spike.
    _is_given = False

    def __post_init__(self) -> None:
        if self.seed is not None:
            whole_number(self.seed, "seed", 0)

    def __add__(self, other: "Stimulus | Stimuli") -> "Stimuli":
        return Stimuli((self,)) + other

    def replace(self, **parameters: QuantityLike) -> Self:
        """A copy with other values."""
        known = self._parameters()
        for name, given in parameters.items():
            if name not in known:
                raise unknown(f"parameter of {type(self).__name__}", name, known)
            check_dimensions(as_value(given, name).unit, known[name].unit, name)
        return replace(self, **parameters)

    def __repr__(self) -> str:
        given = (f"{k}={v}" for k, v in self._describe().items() if k != "kind" and k != "synapse")
        return f"{type(self).__name__}({', '.join(given)})"

    def _parameters(self) -> dict[str, Value]:
        items = ((f.name, getattr(self, f.name)) for f in fields(self))
        return {name: item for name, item in items if isinstance(item, Value)}

    def _describe(self) -> dict[str, Any]:
        items = {f.name: describe(getattr(self, f.name)) for f in fields(self)}
        return {"kind": type(self).__name__} | {k: v for k, v in items.items() if v is not None}

    def _changes_in_control(self, has_lead_in: bool) -> set[str]:
        """What a control does with this stimulus; empty if it leaves it as it is."""
        if self._is_random:
            return {REDRAWN} if self.frozen else set()
        if has_lead_in:
            return {SWITCHED_ON_EARLY}
        return {SHIFTED} if self._is_given else set()

    def _is_shifted(self, draw: Draw) -> bool:
        changes = draw.is_control and self._changes_in_control(bool(draw.lead_in))
        return bool(changes) and not self._is_random

    def _distinct(self, draw: Draw) -> Draw:
        """`draw` without what makes no difference here, so that equal copies are made once."""
        if draw.is_control and self._changes_in_control(bool(draw.lead_in)):
            return draw
        return replace(draw, trial=0 if self.frozen else draw.trial, is_control=False)

    def _generator(self, draw: Draw) -> np.random.Generator:
        name = zlib.crc32(draw.name.encode())
        origin = [draw.seed, name] if self.seed is None else [self.seed, 0]
        if self.frozen and draw.is_control:
            return np.random.default_rng([*origin, draw.cell, 0, draw.trial + 1])
        return np.random.default_rng([*origin, draw.cell, 0 if self.frozen else draw.trial + 1])

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _quantity(self, name: str, like: str | None = None, sign: str = "any") -> None:
        """Turn a field into a checked `Value`. `sign` is any, positive or nonnegative."""
        given = getattr(self, name)
        if given is None:
            return
        label = f"{type(self).__name__}'s {name}"
        self._set(name, value := as_value(given, label))
        if sign != "any":
            positive_si(value, like or value.unit.text, label, or_zero=sign == "nonnegative")
        elif like is not None:
            to_si(value, like, label)

    def _interval(self) -> None:
        """Check the fields `start` and `stop`."""
        self._quantity("start", "ms", "nonnegative")
        self._quantity("stop", "ms")
        start, stop = vars(self)["start"], vars(self)["stop"]
        if stop is not None and stop.si <= start.si:
            raise TcnetError(f"{type(self).__name__} must stop ({stop}) after it starts ({start}).")


class Stimuli(tuple[Stimulus, ...]):
    """Stimuli added together."""

    def __add__(self, other: Any) -> "Stimuli":  # type: ignore[override]
        return Stimuli((*self, *as_stimuli(other)))


def as_stimuli(given: Any) -> Stimuli:
    """None, a stimulus, a sum or a list of them, as a flat `Stimuli`."""
    if given is None:
        return Stimuli()
    if isinstance(given, Stimulus):
        return Stimuli((given,))
    if isinstance(given, list | tuple):
        return Stimuli(stimulus for item in given for stimulus in as_stimuli(item))
    if type(given).__name__ == "PoissonInput":
        from tcnet.inputs.trains import PoissonBackground

        return Stimuli((PoissonBackground._from_brian(given),))
    raise TcnetError(
        f"An input must be a stimulus, such as tcnet.FrozenPoisson(70*Hz), tcnet.Step(1*nA), "
        f"tcnet.SpikeTimes(train) or tcnet.RecordedCurrent(signal); got {type(given).__name__}."
    )


def describe(item: Any) -> Any:
    """`item` as JSON data that tells it from any other. Arrays stand as their digest."""
    if isinstance(item, Stimulus):
        return item._describe()
    if isinstance(item, Mechanism):
        return item.to_toml()
    if isinstance(item, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(item, float).tobytes()).hexdigest()
        return f"{item.size} values, sha256 {digest[:16]}"
    if isinstance(item, Value):
        return str(item)
    if isinstance(item, Iterable) and not isinstance(item, str):
        return [describe(entry) for entry in item]
    return item.item() if isinstance(item, np.generic) else item
