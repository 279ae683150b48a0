"""Channels and synapses: equations that become part of a cell."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self

from tcnet.errors import unknown
from tcnet.files import PathLike
from tcnet.model.component import Component, as_model_file, defined_by
from tcnet.model.composition import check_mechanism_statements, read_definition
from tcnet.model.definition import Definition
from tcnet.model.equations.parsing import mistake
from tcnet.model.model_files import ModelFile, find, read_model_file
from tcnet.units import DIMENSIONLESS, QuantityLike

if TYPE_CHECKING:
    import brian2


class Mechanism(Component):
    """A channel or a synapse: equations that become part of a cell.

    The arguments mirror the keys of a model file. Add a channel to a cell with
    ``Model.with_channel``. Give a synapse to ``Network.connect``, or to a spike train such as
    ``Poisson``.

    Parameters
    ----------
    equations : str or brian2.Equations
        Its equations. They can read the cell's membrane potential ``v``. Those of a synapse can
        also read ``v_source``, the potential of the presynaptic cell.
    parameters : dict, optional
        The value of each constant in the equations, as a quantity.
    current : str, optional
        An expression for the current that it carries. Outward is positive.
    on_spike : str, optional
        What an arriving spike does, such as ``"s += weight"``. ``weight`` is that of the
        connection.
    reset : str, optional
        What the cell's own spike does, such as ``"w += b"``.
    summed : list of str
        The variables that each presynaptic terminal keeps for itself. The cell sees their weighted
        sum. A synapse that saturates or adapts needs this.
    adds : dict, optional
        Expressions to add to variables or parameters of the cell, by the name of those.
    initial : dict, optional
        The starting value of some variables, as a quantity or an expression.
    name : str
        The name that messages and ``Model.channels`` use.

    See Also
    --------
    tcnet.load_channel, tcnet.load_synapse : Take one from the catalogue or from a file.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.Mechanism(
    ...     "ds/dt = -s/tau : 1",
    ...     {"g": "2 nS", "tau": "10 ms", "E": "-80 mV"},
    ...     on_spike="s += weight",
    ...     current="g*s*(v - E)",
    ...     name="inhibition",
    ... )
    <Mechanism inhibition: g = 2 nS, tau = 10 ms, E = -80 mV>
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
        """Make a copy with other parameter values.

        Parameters
        ----------
        **parameters : quantity
            The new values by name. A value may change its kind of unit, such as a conductance from
            nS to mS/cm². Units are checked in full when the mechanism joins a cell.

        Returns
        -------
        Mechanism
            The changed copy. The original stays as it is.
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
    """Load an ion channel from the catalogue or from a file.

    Parameters
    ----------
    name : str or path
        A name in the catalogue, such as ``"I_T"`` or ``"adaptation"``, or the path of a file.
    **parameters : quantity
        Other values for some of its parameters, by name.

    Returns
    -------
    Mechanism
        The channel, for ``Model.with_channel``.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.load_channel("adaptation", b="50 pA")
    <Mechanism adaptation: a = 0 nS, b = 50 pA, tau = 100 ms>
    """
    return mechanism_from(read_model_file(find(name, "channel"))).replace(**parameters)


def load_synapse(name: PathLike, **parameters: QuantityLike) -> Mechanism:
    """Load a synapse from the catalogue or from a file.

    Parameters
    ----------
    name : str or path
        A name in the catalogue, such as ``"exponential"`` or ``"gaba_a"``, or the path of a file.
    **parameters : quantity
        Other values for some of its parameters, by name.

    Returns
    -------
    Mechanism
        The synapse, for ``Network.connect`` or for a spike train such as ``Poisson``.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.load_synapse("exponential", g="3 nS", E="-80 mV")
    <Mechanism exponential: g = 3 nS, tau = 5 ms, E = -80 mV>
    """
    return mechanism_from(read_model_file(find(name, "synapse"))).replace(**parameters)


def _read_mechanism(file: ModelFile) -> Definition:
    misplaced = [key for key in file.get("spike", {}) if key != "reset"]
    if file["include"] or misplaced:
        key = "include" if file["include"] else misplaced[0]
        raise mistake(key, f"`{key}` belongs to a cell, not to a channel or synapse. Move it.")
    check_mechanism_statements(file)
    definition = read_definition(file)
    variables = [equation.name for equation in definition.system.declared]
    for name in definition.summed:
        if name not in variables:
            raise mistake(name, str(unknown("variable to sum", name, variables)))
    return definition
