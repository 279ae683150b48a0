"""Channels and synapses: equations that become part of a cell."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self

from tcnet.errors import unknown
from tcnet.files import PathLike
from tcnet.model.component import Component, as_model_file, defined_by
from tcnet.model.composition import read_definition
from tcnet.model.definition import Definition
from tcnet.model.equations.parsing import mistake
from tcnet.model.model_files import ModelFile, find, read_model_file
from tcnet.units import DIMENSIONLESS, QuantityLike

if TYPE_CHECKING:
    import brian2


class Mechanism(Component):
    """A channel or a synapse. The arguments are the keys of a model file.

    `current` is the outward current, `on_spike` what an incoming spike of some `weight` does,
    and `reset` what the cell's own spike does. `summed` names the variables that each
    presynaptic terminal keeps for itself, and of which the cell sees the weighted sum.
    """

    def __init__(
        self,
        equations: "str | brian2.Equations" = "",
        parameters: Mapping[str, QuantityLike] | None = None,
        *,
        current: str | None = None,
        on_spike: str | None = None,
        reset: str | None = None,
        summed: Sequence[str] = (),
        adds: Mapping[str, str] | None = None,
        initial: Mapping[str, QuantityLike] | None = None,
        name: str = "mechanism",
    ) -> None:
        file = as_model_file(
            name,
            equations,
            parameters=dict(parameters or {}),
            initial=dict(initial or {}),
            current=current,
            on_spike=on_spike,
            spike=reset and {"reset": reset},
            summed=list(summed),
            adds=dict(adds or {}),
        )
        super().__init__(self._read(file))

    @staticmethod
    def _read(file: ModelFile) -> Definition:
        return _read_mechanism(file)

    def replace(self, **parameters: QuantityLike) -> Self:
        """A copy with other values. A conductance may change between nS and mS/cm².

        Units are checked in full when the mechanism joins a cell.
        """
        values = {name: self._value(name, given) for name, given in parameters.items()}
        old = self._definition
        rescaled = {
            name: value
            for name, value in values.items()
            if DIMENSIONLESS != value.unit.dimensions != old.values[name].unit.dimensions
        }
        changed = self._reread(old.file_with("parameters", rescaled)) if rescaled else self
        return Component.replace(changed, **values)


def mechanism_from(file: ModelFile) -> Mechanism:
    """The channel or synapse that a model file describes."""
    return defined_by(Mechanism, _read_mechanism(file))


def load_channel(name: PathLike, **parameters: QuantityLike) -> Mechanism:
    """A channel from the catalogue or from a file, with any parameters replaced."""
    return mechanism_from(read_model_file(find(name, "channel"))).replace(**parameters)


def load_synapse(name: PathLike, **parameters: QuantityLike) -> Mechanism:
    """A synapse from the catalogue or from a file, with any parameters replaced."""
    return mechanism_from(read_model_file(find(name, "synapse"))).replace(**parameters)


def _read_mechanism(file: ModelFile) -> Definition:
    for key in (*(["include"] if file["include"] else []), *file.get("spike", {})):
        if key != "reset":
            raise mistake(key, f"`{key}` belongs to a cell, not to a channel or synapse. Move it.")
    definition = read_definition(file)
    variables = [equation.name for equation in definition.system.declared]
    for name in definition.summed:
        if name not in variables:
            raise mistake(name, str(unknown("variable to sum", name, variables)))
    return definition
