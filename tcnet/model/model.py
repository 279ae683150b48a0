"""A cell: its equations, parameters, starting state and spike rule."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from tcnet.errors import TcnetError, unknown, warn
from tcnet.files import PathLike
from tcnet.model.component import Component, as_model_file, defined_by, definition_of
from tcnet.model.composition import compose, read_definition
from tcnet.model.definition import Definition, in_si
from tcnet.model.equations.parsing import ModelError
from tcnet.model.equations.system import INPUT
from tcnet.model.meaning import meaning_of
from tcnet.model.mechanism import Mechanism, mechanism_from
from tcnet.model.model_files import (
    KINDS,
    ModelFile,
    catalogue,
    find,
    part_name,
    read_model_file,
    with_part,
    without_part,
)
from tcnet.units import QuantityLike, as_value, customary_unit, positive_si

if TYPE_CHECKING:
    import brian2


class Model(Component):
    """A cell, written as Brian2 equations with units.

    The arguments mirror the keys of a model file. A model never changes: methods such as
    ``replace`` and ``with_noise`` return a new one.

    Parameters
    ----------
    equations : str or brian2.Equations
        The equations of the cell. tcnet supplies ``I_input``, which is the sum of all stimuli and
        synapses.
    parameters : dict, optional
        The value of each constant in the equations, as a quantity.
    initial : dict, optional
        The starting value of some variables, as a quantity or an expression. A variable that is
        left out starts at its steady state for the others, or at 0 if it does not relax.
    threshold : str, optional
        The condition for a spike, such as ``"v > -50*mV"``. By default a spike is an upward
        crossing of 0 mV by the membrane voltage.
    reset : str, optional
        The statements that run at a spike, such as ``"v = -70*mV"``.
    refractory : quantity or str, optional
        The time after a spike in which there can be no other, or a condition that holds for that
        long. By default there is none.
    rearm : str, optional
        For a cell with no reset: the condition that must hold before the next spike can count. With
        the default threshold, the voltage must fall below −20 mV. With your own, it is by default
        enough that the threshold stops holding.
    on_spike : str, optional
        What an arriving spike does, such as ``"g_e += weight*nS"``. This gives the cell a synapse
        of its own.
    name : str
        The name that messages and results use.
    description, source : str
        A line that says what the cell is, and one that says where it was published.
    meaning : dict, optional
        What the names mean, where the equations leave doubt. ``"voltage"`` and
        ``"applied_current"`` each take a name, as in ``{"voltage": "V_soma"}``. ``"currents"``,
        ``"gates"`` and ``"noise"`` take True or False for some names, as in
        ``{"gates": {"Ca": False}}``.

    Raises
    ------
    TcnetError
        If the equations cannot be read, use an unknown name, or have units that do not fit.

    See Also
    --------
    tcnet.load_model : Take a cell from the catalogue or from a file.

    Examples
    --------
    >>> import tcnet
    >>> cell = tcnet.Model(
    ...     "dv/dt = (g_leak*(E_leak - v) + I_input)/C : volt",
    ...     {"C": "200 pF", "g_leak": "10 nS", "E_leak": "-70 mV"},
    ...     threshold="v > -50*mV",
    ...     reset="v = E_leak",
    ...     name="my_cell",
    ... )
    >>> cell.replace(g_leak="12 nS")
    <Model my_cell: C = 200 pF, g_leak = 12 nS, E_leak = -70 mV>
    """

    def __init__(
        self,
        equations: "str | brian2.Equations",
        parameters: Mapping[str, QuantityLike] | None = None,
        *,
        initial: Mapping[str, QuantityLike] | None = None,
        threshold: str | None = None,
        reset: str | None = None,
        refractory: QuantityLike | None = None,
        rearm: str | None = None,
        on_spike: str | None = None,
        name: str = "cell",
        description: str = "",
        source: str = "",
        meaning: Mapping[str, str | Mapping[str, bool]] | None = None,
    ) -> None:
        if refractory is False:
            refractory = None
        if refractory is not None and not isinstance(refractory, str):
            refractory = str(as_value(refractory, "refractory"))
        spike = {"threshold": threshold, "reset": reset, "refractory": refractory, "rearm": rearm}
        file = as_model_file(
            name,
            equations,
            description=description,
            source=source,
            parameters=dict(parameters or {}),
            initial=dict(initial or {}),
            spike={key: code for key, code in spike.items() if code},
            on_spike=on_spike,
            meaning=_as_table(meaning),
        )
        super().__init__(self._read(file))

    @classmethod
    def from_brian2(
        cls,
        group: "brian2.NeuronGroup",
        *,
        cell: int | None = None,
        namespace: Mapping[str, object] | None = None,
    ) -> "Model":
        """Make a cell from a ``brian2.NeuronGroup``. It starts at the group's present values.

        Constants become parameters, and so do variables that nothing changes, such as ``I : amp``.
        You get a warning for what is left behind, such as synapses onto the group or its
        ``method``.

        Parameters
        ----------
        group : brian2.NeuronGroup
            The group. It is not changed.
        cell : int, optional
            The number of the cell to take. It is needed if the cells of the group differ.
        namespace : dict, optional
            Where to find the names that the group's own namespace lacks. By default they are looked
            for among your variables, as in ``brian2.run``.

        Returns
        -------
        Model
            One cell of the group.

        Raises
        ------
        TcnetError
            If the cell would lose some of its meaning, such as a ``TimedArray``, a linked or summed
            variable, or ``run_regularly``.
        """
        from tcnet.model.from_brian2 import model_file_of

        if namespace is None:
            caller = sys._getframe(1)  # noqa: SLF001
            namespace = {**caller.f_globals, **caller.f_locals}
        return defined_by(cls, compose(model_file_of(group, cell, namespace)))

    @staticmethod
    def _read(file: ModelFile) -> Definition:
        return compose(file)

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the included channels and synapses."""
        return tuple(map(part_name, self._definition.file["include"]))

    @property
    def equations(self) -> "brian2.Equations":
        """All equations of the cell, with those of its channels, as ``brian2.Equations``."""
        from tcnet.model.to_brian2 import brian_equations

        return brian_equations(self._definition.system)

    def with_channel(
        self, channel: Mechanism | PathLike, suffix: str = "", **parameters: QuantityLike
    ) -> "Model":
        """Make a copy with one more channel. A channel of the same name is replaced.

        Parameters
        ----------
        channel : Mechanism, str or path
            A channel or a synapse, or its name in the catalogue, or its file.
        suffix : str
            Added to the channel's own names, so that a cell can hold several copies of it. With
            ``"slow"``, the parameter ``tau`` becomes ``tau_slow``.
        **parameters : quantity
            Other values for the channel's parameters, named without the suffix. A parameter that
            the cell has already, such as ``E_K``, keeps the cell's value unless it is given here.

        Returns
        -------
        Model
            The changed copy.

        Examples
        --------
        >>> import tcnet
        >>> cell = tcnet.load_model("lif").with_channel("adaptation", "slow", tau="300 ms")
        >>> print(cell.parameters["tau_slow"])
        300. ms
        """
        if not isinstance(channel, Mechanism):
            channel = mechanism_from(read_model_file(find(channel, "channel", "synapse")))
        channel = channel.replace(**parameters)
        table = with_part(
            self._definition.file, definition_of(channel).file | {"suffix": suffix}, keep={}
        )
        present = set(table.get("parameters", {}))
        for part in table["include"][:-1]:
            present |= {*read_definition(part).suffixed(part.get("suffix", "")).values}
        shared = {}
        for own, value in definition_of(channel).values.items():
            name = f"{own}_{suffix}" if suffix else own
            if name in present:
                shared[name] = value if own in parameters else self._definition.values[name]
                if shared[name].si != value.si:
                    message = f"{name} stays at the cell's {shared[name]}, not {value}."
                    warn(message)
        return self._reread(table | {"parameters": table.get("parameters", {}) | shared})

    def without_channel(self, *names: str) -> "Model":
        """Make a copy without some channels or synapses.

        Parameters
        ----------
        *names : str
            What to leave out, named as in ``channels``.

        Returns
        -------
        Model
            The changed copy.
        """
        table = self._definition.file
        for name in names:
            table = without_part(table, name)
        return self._reread(table)

    def with_noise(
        self, sigma: QuantityLike, tau: QuantityLike = "5 ms", *, onto: str | None = None
    ) -> "Model":
        """Make a copy with a noise current that differs from trial to trial.

        The current is Gaussian with a mean of 0, and is filtered in time (an Ornstein-Uhlenbeck
        process). Without noise, all trials with a frozen input are identical.

        Parameters
        ----------
        sigma : quantity
            The standard deviation of the current, in a unit that fits the cell's input, such as pA
            or µA/cm². It becomes the parameter ``sigma_intrinsic``.
        tau : quantity
            Its correlation time. It becomes the parameter ``tau_intrinsic``.
        onto : str, optional
            A parameter to which the noise is added, in place of the cell's input. ``sigma`` must
            then fit the unit of that parameter.

        Returns
        -------
        Model
            The noisy copy.
        """
        system = self._definition.system
        target, known = onto or meaning_of(system).current_target, system.dimensions
        if target not in known:
            raise unknown("parameter", target, self._definition.values)
        positive_si(sigma, customary_unit(known[target]).text, "The noise", or_zero=True)
        positive_si(tau, "ms", "The noise's time constant")
        table = read_model_file(find("noise", "channel"))
        table["parameters"] = {"sigma": as_value(sigma, "sigma"), "tau": as_value(tau, "tau")}
        table["adds"] = {target: table["adds"][INPUT]}
        return self.with_channel(mechanism_from(table), "intrinsic")

    def neuron_group(self, size: int, **options: object) -> "brian2.NeuronGroup":
        """Make an ordinary Brian2 group of these cells, at their starting state.

        Parameters
        ----------
        size : int
            The number of cells.
        **options
            Keywords for ``brian2.NeuronGroup``, such as ``method`` or ``name``.

        Returns
        -------
        brian2.NeuronGroup
            A group in which each parameter of the model is a variable that you can set.
        """
        from tcnet.model.to_brian2 import neuron_group

        own = self._definition
        return neuron_group(own.system, size, in_si(own.values), in_si(own.start), options)


def _as_table(given: object) -> object:
    """A copy in plain dicts, which the caller cannot change later."""
    if isinstance(given, Mapping):
        return {str(key): _as_table(item) for key, item in given.items()}
    return given


def model_from(file: ModelFile) -> Model:
    """The cell that a model file describes."""
    return defined_by(Model, compose(file))


def load_model(name: PathLike, **parameters: QuantityLike) -> Model:
    """Load a cell from the catalogue or from a model file.

    Parameters
    ----------
    name : str or path
        A name in the catalogue, such as ``"lif"``, ``"hodgkin_huxley"`` or ``"thalamocortical"``,
        or the path of a file. The command ``tcnet models`` lists the catalogue. A channel or a
        synapse is loaded on its own, with ``v`` held at the value of a parameter.
    **parameters : quantity
        Other values for some of its parameters, by name.

    Returns
    -------
    Model
        The cell.

    Raises
    ------
    TcnetError
        If there is no such model or parameter, if a unit does not fit, or if the file has a
        mistake.

    Examples
    --------
    >>> import tcnet
    >>> cell = tcnet.load_model("lif", I_app="0.15 nA")
    >>> cell.parameters
    C = 200 pF
    g_leak = 10 nS
    E_leak = -70 mV
    v_threshold = -50 mV
    v_reset = -70 mV
    I_app = 0.15 nA
    """
    kinds = KINDS if isinstance(name, str) and name in catalogue(*KINDS) else ("model",)
    path = find(name, *kinds)
    table = read_model_file(path)
    if table.keys() & {"current", "summed"} or table.get("adds") or path in _mechanism_files():
        table = on_its_own(table)
    try:
        model = model_from(table)
    except TcnetError as error:
        if isinstance(error, ModelError) and error.has_line:
            raise
        raise TcnetError(f"{path}: {error}") from None
    return model.replace(**parameters)


def _mechanism_files() -> set[PathLike]:
    return set(catalogue("channel", "synapse").values())


def on_its_own(table: ModelFile) -> ModelFile:
    """A channel or synapse as a model, with the voltages that it reads held at parameters."""
    system = read_definition(table).system
    clamped = {name: "-65 mV" for name in ("v", "v_source") if name in system.used}
    for_a_cell = ("current", "summed", "adds", "meaning")
    kept = {key: item for key, item in table.items() if key not in for_a_cell}
    kept["parameters"] = clamped | table.get("parameters", {})
    kept["spike"] = {}
    return kept
