"""A cell or a mechanism as the other packages see it: equations, values and a starting state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from tcnet.model.equations.system import System
from tcnet.model.equations.vocabulary import is_noise
from tcnet.model.model_files import ModelFile
from tcnet.units import Numbers, Value


@dataclass(frozen=True)
class Definition:
    """A system of equations, with its parameter values and its starting values."""

    system: System
    values: dict[str, Value] = field(default_factory=dict)
    start: dict[str, Value] = field(default_factory=dict)
    # The model file that gives it, from which it is saved and composed anew.
    file: ModelFile = field(default_factory=dict, compare=False, repr=False)

    @property
    def summed(self) -> tuple[str, ...]:
        """The variables that each presynaptic terminal of a synapse keeps for itself."""
        return tuple(self.file.get("summed", ()))

    def with_values(self, values: Mapping[str, Value]) -> "Definition":
        file = self.file_with("parameters", values)
        return replace(self, values={**self.values, **values}, file=file)

    def with_start(self, start: Mapping[str, Value]) -> "Definition":
        return replace(self, start={**self.start, **start}, file=self.file_with("initial", start))

    def file_with(self, section: str, entries: Mapping[str, object]) -> ModelFile:
        """The model file with entries added to a section, such as [parameters]."""
        return self.file | {section: self.file.get(section, {}) | dict(entries)}

    def suffixed(self, suffix: str) -> "Definition":
        """The definition with its own names made unique, so that a cell can hold several."""
        names = suffixed_names(self.system, suffix)
        return Definition(
            self.system.renamed(names),
            {names.get(name, name): value for name, value in self.values.items()},
            {names.get(name, name): value for name, value in self.start.items()},
        )


def in_si(values: Mapping[str, Value]) -> dict[str, Numbers]:
    """Values as plain numbers."""
    return {name: value.si for name, value in values.items()}


def suffixed_names(system: System, suffix: str) -> dict[str, str]:
    """What a suffix makes of each name that belongs to `system` alone."""
    own = {*system.dimensions, *filter(is_noise, system.used)} - {*dict(system.terms)}
    return {name: f"{name}_{suffix}" for name in own} if suffix else {}
