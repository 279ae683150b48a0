"""What all stimuli share: their checked values, adding them up, and describing them."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from tcnet.errors import TcnetError, unknown, whole_number
from tcnet.files import Json
from tcnet.model import Mechanism
from tcnet.units import QuantityLike, Unit, Value, as_value, check_dimensions, positive_si, to_si

if TYPE_CHECKING:
    import brian2

# Marks a field that is described only where it is set, so that older stored sweeps still match.
IF_SET = {"described": "if set"}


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

    def __post_init__(self) -> None:
        if self.seed is not None:
            whole_number(self.seed, "seed", 0)

    def __add__(self, other: "Stimulus | Stimuli") -> "Stimuli":
        return Stimuli((self,)) + other

    def replace(self, **parameters: QuantityLike) -> Self:
        """Make a copy with other values.

        Parameters
        ----------
        **parameters : quantity
            The new values by name, each in a unit that fits. Only quantities that the stimulus
            already has can be replaced, and not settings such as ``frozen``.

        Returns
        -------
        stimulus
            The changed copy, of the same class. The original stays as it is.
        """
        known = parameters_of(self)
        for name, given in parameters.items():
            if name not in known:
                raise unknown(f"parameter of {type(self).__name__}", name, known)
            check_dimensions(as_value(given, name).unit, known[name].unit, name)
        return replace(self, **parameters)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        described = description_of(self).items()
        given = (f"{name}={item}" for name, item in described if name not in ("kind", "synapse"))
        return f"{type(self).__name__}({', '.join(given)})"

    def _set(self, name: str, value: object) -> None:
        """Set a field while the frozen stimulus is being made."""
        object.__setattr__(self, name, value)

    def _quantity(self, name: str, unit: str | None = None, sign: str = "any") -> None:
        """Turn a field into a `Value` that fits `unit`. `sign` is any, positive or nonnegative."""
        given = getattr(self, name)
        if given is None:
            return
        label = f"{type(self).__name__}'s {name}"
        value = as_value(given, label)
        self._set(name, value)
        if sign != "any":
            positive_si(value, unit or value.unit.text, label, or_zero=sign == "nonnegative")
        elif unit is not None:
            to_si(value, unit, label)

    def _check_start_and_stop(self) -> None:
        self._quantity("start", "ms", "nonnegative")
        self._quantity("stop", "ms")
        start, stop = vars(self)["start"], vars(self)["stop"]
        if stop is not None and stop.si <= start.si:
            raise TcnetError(f"{type(self).__name__} must stop ({stop}) after it starts ({start}).")


class Stimuli(tuple["Stimulus | brian2.PoissonInput", ...]):
    """Stimuli added together."""

    def __add__(self, other: object) -> "Stimuli":
        return Stimuli((*self, *flattened(other)))


# A stimulus, or a sum or a list of them. A `brian2.PoissonInput` is taken too.
Inputs = Stimulus | Sequence["Inputs"] | None


def flattened(given: object) -> Iterator["Stimulus | brian2.PoissonInput"]:
    """The inputs in a sum or in nested lists."""
    if isinstance(given, list | tuple):
        for item in given:
            yield from flattened(item)
    elif isinstance(given, Stimulus) or type(given).__name__ == "PoissonInput":
        yield given
    elif given is not None:
        raise TcnetError(
            f"An input must be a stimulus, such as tcnet.FrozenPoisson(70*Hz), tcnet.Step(1*nA), "
            f"tcnet.SpikeTimes(train) or tcnet.RecordedCurrent(signal); got {type(given).__name__}."
        )


def si(field: QuantityLike) -> float:
    """A stimulus's field in SI units. Each was checked when the stimulus was made."""
    return as_value(field, "").si


def parameters_of(stimulus: Stimulus) -> dict[str, Value]:
    """The values of a stimulus that can be varied."""
    items = ((f.name, getattr(stimulus, f.name)) for f in fields(stimulus))
    return {name: item for name, item in items if isinstance(item, Value)}


def description_of(stimulus: Stimulus) -> dict[str, Json]:
    """The kind of a stimulus and each of its fields."""
    shown = [f for f in fields(stimulus) if f.metadata != IF_SET or getattr(stimulus, f.name)]
    items = {f.name: describe(getattr(stimulus, f.name)) for f in shown}
    return {"kind": type(stimulus).__name__} | {k: v for k, v in items.items() if v is not None}


def describe(item: object) -> Json:
    """`item` as JSON data that tells it from any other. Arrays stand as their digest."""
    if isinstance(item, Stimulus):
        return description_of(item)
    if isinstance(item, Mechanism):
        return item.to_toml()
    if isinstance(item, np.ndarray):
        digest, flat = hashlib.sha256(), item.ravel()
        # In parts that stay in the cache, since the whole may be very large.
        for start in range(0, len(flat), 2**14):
            digest.update(np.array(flat[start : start + 2**14], float).data)
        return f"{item.size} values, sha256 {digest.hexdigest()[:16]}"
    if isinstance(item, Unit):
        return item.text
    if isinstance(item, Iterable) and not isinstance(item, str):
        return [describe(entry) for entry in item]
    plain = item.item() if isinstance(item, np.generic) else item
    return plain if isinstance(plain, int | float | None) else str(plain)
