"""What a model file says outright about its names, under [meaning]."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from tcnet.model.equations.parsing import derived_code

# For some names, whether each is of a kind or not. The equations decide for all others.
Verdicts = tuple[tuple[str, bool], ...]

# The keys of [meaning] that take one name, and those that take true or false for several.
NAMED_KEYS = ("voltage", "applied_current")
VERDICT_KEYS = ("currents", "gates", "noise")


@dataclass(frozen=True)
class Stated:
    """The statements of a cell and of its channels. `tcnet.model.meaning` works out the rest."""

    voltage: str | None = None
    applied_current: str | None = None
    currents: Verdicts = ()
    gates: Verdicts = ()
    noise: Verdicts = ()

    def __add__(self, other: "Stated") -> "Stated":
        """Where both speak of a name, the cell, which comes first, overrules its channel."""
        return replace(
            self,
            currents=_joined(self.currents, other.currents),
            gates=_joined(self.gates, other.gates),
            noise=_joined(self.noise, other.noise),
        )

    def renamed(self, names: Mapping[str, str]) -> "Stated":
        def new(name: str) -> str:
            return derived_code(name, names.get(name, name))

        return Stated(
            voltage=self.voltage and new(self.voltage),
            applied_current=self.applied_current and new(self.applied_current),
            currents=tuple((new(name), verdict) for name, verdict in self.currents),
            gates=tuple((new(name), verdict) for name, verdict in self.gates),
            noise=tuple((new(name), verdict) for name, verdict in self.noise),
        )


def overruled(found: Collection[str], verdicts: Verdicts) -> set[str]:
    """The names that were found, with those stated true and without those stated false."""
    stated = dict(verdicts)
    return {name for name in (*found, *stated) if stated.get(name, True)}


def _joined(first: Verdicts, second: Verdicts) -> Verdicts:
    return tuple(sorted((dict(second) | dict(first)).items()))
