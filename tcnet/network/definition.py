"""A network as the other packages see it: its elements, its parameters and its circuit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from tcnet.errors import TcnetError, unknown
from tcnet.model import Model
from tcnet.network.circuit import Circuit, wire
from tcnet.network.connectivity import Cells
from tcnet.network.elements import Element, Population
from tcnet.units import QuantityLike, Value, as_value, check_dimensions

Kind = TypeVar("Kind", bound=Element)


@dataclass(frozen=True, eq=False)
class NetworkDefinition:
    """Named elements, and the variables to record from which cells."""

    # A spike train onto a population is a source and a projection of the same name.
    elements: tuple[tuple[str, Element], ...] = ()
    records: tuple[tuple[str, Cells], ...] = ()
    # Of the random connections.
    seed: int = 0
    description: str = ""
    source: str = ""

    @cached_property
    def circuit(self) -> Circuit:
        return wire(self.elements, self.records)

    @property
    def parameters(self) -> dict[str, Value]:
        """Each value that can be varied, named like ``relay.g_T``."""
        return {
            f"{name}.{key}": value
            for name, element in self.elements
            for key, value in element.parameters().items()
        }

    @property
    def per_cell_parameters(self) -> set[str]:
        """Those that have a value for each cell. `parameters` has only their model's own."""
        populations = self.of(Population).items()
        return {f"{name}.{key}" for name, cells in populations for key in cells.per_cell}

    def of(self, kind: type[Kind]) -> dict[str, Kind]:
        """The elements of one kind, by name."""
        return {name: element for name, element in self.elements if isinstance(element, kind)}

    def with_elements(self, name: str, *elements: Element) -> "NetworkDefinition":
        """With one more part, or an error if it does not fit."""
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise TcnetError(f"{name!r} cannot be a name. Use letters, digits and underscores.")
        if name in dict(self.elements):
            raise TcnetError(f"The network already has something called {name!r}. Rename one.")
        grown = self.elements + tuple((name, element) for element in elements)
        wire(grown, ())
        return replace(self, elements=grown)

    def with_records(self, *variables: str, cells: Cells = None) -> "NetworkDefinition":
        """With more variables to record, or an error if one is unknown."""
        records = self.records + tuple((variable, cells) for variable in variables)
        wire(self.elements, records)
        return replace(self, records=records)

    def with_model(self, population: str, model: Model) -> "NetworkDefinition":
        """With another model, which has all that the old one had, in one population."""
        cells = replace(self.of(Population)[population], model=model)
        elements = ((name, cells if name == population else old) for name, old in self.elements)
        return replace(self, elements=tuple(elements))

    def with_values(self, changes: Mapping[str, QuantityLike]) -> "NetworkDefinition":
        """With other values for some of `parameters`."""
        elements = list(self.elements)
        for key, given in changes.items():
            owner, _, parameter = key.partition(".")
            for position, (name, element) in enumerate(elements):
                if name == owner and (old := element.parameters().get(parameter)):
                    value = as_value(given, key)
                    check_dimensions(value.unit, old.unit, key)
                    elements[position] = name, element.changed(parameter, value)
                    break
            else:
                raise unknown("parameter", key, self.parameters)
        return replace(self, elements=tuple(elements))
