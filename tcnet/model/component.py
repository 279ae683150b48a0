"""What `Model` and `Mechanism` share, and the way between them and their `Definition`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from tcnet.errors import TcnetError, unknown
from tcnet.files import PathLike, write_text
from tcnet.model.definition import Definition
from tcnet.model.equations.parsing import Code
from tcnet.model.model_files import ModelFile, complete, parse_model_file, to_toml
from tcnet.units import QuantityLike, Value, as_value, check_dimensions, customary_unit

if TYPE_CHECKING:
    import brian2

Kind = TypeVar("Kind", bound="Component")


class _Parameters(Mapping[str, "brian2.Quantity"]):
    """Brian2 quantities that are shown in the units of their file, and not in base units."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> "brian2.Quantity":
        from tcnet.model.to_brian2 import quantity

        return quantity(self._values[name].si, self._values[name].unit.dimensions)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return "\n".join(f"{name} = {value}" for name, value in self._values.items())


class Component:
    """Equations with parameter values. Immutable: each change returns a new one."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    @staticmethod
    def _read(file: ModelFile) -> Definition:
        raise NotImplementedError

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read the text of a model file.

        Parameters
        ----------
        text : str
            The contents of the file, such as ``to_toml`` gives.

        Returns
        -------
        Model or Mechanism
            What the text describes, as an instance of this class.
        """
        return defined_by(cls, cls._read(parse_model_file(text, Path("model"))))

    @property
    def name(self) -> str:
        """The name that messages and results use."""
        return str(self._definition.file.get("name", ""))

    @property
    def description(self) -> str:
        """A line that says what it is. It may be empty."""
        return str(self._definition.file.get("description", ""))

    @property
    def source(self) -> str:
        """Where it was published. It may be empty."""
        return str(self._definition.file.get("source", ""))

    @property
    def parameters(self) -> Mapping[str, "brian2.Quantity"]:
        """The value of each parameter as a Brian2 quantity, by name. ``replace`` changes them."""
        return _Parameters(self._definition.values)

    def replace(self, **parameters: QuantityLike) -> Self:
        """Make a copy with other parameter values.

        Parameters
        ----------
        **parameters : quantity
            The new values by name, each in a unit that fits, such as ``g_leak="12 nS"``.

        Returns
        -------
        Model or Mechanism
            The changed copy. The original stays as it is.
        """
        old, values = self._definition.values, {}
        for name, given in parameters.items():
            value = self._value(name, given)
            check_dimensions(value.unit, old[name].unit, name)
            values[name] = Value(value.si, old[name].unit)
        return defined_by(type(self), self._definition.with_values(values))

    def starting_at(self, **initial: QuantityLike) -> Self:
        """Make a copy whose trials start from other values.

        Parameters
        ----------
        **initial : quantity or str
            The starting value of some variables, by name. Each is a quantity such as
            ``v="-60 mV"``, or an expression such as ``v="E_leak"``.

        Returns
        -------
        Model or Mechanism
            The changed copy. The original stays as it is.
        """
        system = self._definition.system
        has_text = any(isinstance(given, str) for given in initial.values())
        if has_text or initial.keys() & dict(system.initial):
            return self._reread(self._definition.file_with("initial", initial))
        start = {}
        for name, given in initial.items():
            system.check_stored(name)
            start[name] = as_value(given, name)
            check_dimensions(start[name].unit, customary_unit(system.dimensions[name]), name)
        return defined_by(type(self), self._definition.with_start(start))

    def to_toml(self) -> str:
        """Give the text of a model file with the current values.

        Returns
        -------
        str
            TOML that needs no other file. ``from_toml`` reads it.
        """
        own, file = self._definition, self._definition.file
        for key, values in (("parameters", own.values), ("initial", own.start)):
            file = file | {key: {k: values.get(k, v) for k, v in file.get(key, {}).items()}}
        return to_toml(file)

    def save(self, path: PathLike) -> None:
        """Write a model file with the current values. It needs no other file.

        Parameters
        ----------
        path : str or path
            Where to write, usually a name that ends in ``.toml``. An existing file is replaced.
        """
        write_text(path, self.to_toml())

    def _reread(self, file: ModelFile) -> Self:
        return defined_by(type(self), self._read(file))

    def _value(self, name: str, given: QuantityLike) -> Value:
        if name not in self._definition.values:
            raise unknown("parameter", name, self._definition.values)
        return as_value(given, name)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Component) or type(other) is not type(self):
            return False
        return definition_of(other) == self._definition

    def __hash__(self) -> int:
        return hash(self._definition.system)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value}" for name, value in self._definition.values.items())
        return f"<{type(self).__name__} {self.name}: {values}>"


def definition_of(component: Component) -> Definition:
    """What is inside a model or a mechanism. It is no attribute, which would be public."""
    return component._definition  # noqa: SLF001


def defined_by(kind: type[Kind], definition: Definition) -> Kind:
    """A new `Model` or `Mechanism` with this definition."""
    component = object.__new__(kind)
    Component.__init__(component, definition)
    return component


def as_model_file(name: str, equations: "str | brian2.Equations", **keys: object) -> ModelFile:
    """The model file that Python's arguments stand for. They mirror its keys."""
    if hasattr(equations, "ordered"):
        from tcnet.model.to_brian2 import equation_text

        equations = equation_text(equations)
    if not isinstance(equations, str):
        raise TcnetError(f"Equations are text or brian2.Equations; got {equations!r}.")
    given = {key: item for key, item in keys.items() if item}
    return complete({"name": name, "equations": Code(equations, name, 1), **given})
