"""The description of a network, built up call by call and checked at each."""

import copy
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from tcnet.errors import TcnetError, option, unknown, warn, whole_number
from tcnet.files import PathLike, write_text
from tcnet.inputs.currents import Waveform
from tcnet.inputs.stimulus import Inputs, flattened, si
from tcnet.inputs.trains import (
    PoissonBackground,
    Train,
    as_stimuli,
    cells_reached,
    for_cells,
    rate_count,
    train_of,
)
from tcnet.model import Mechanism, Model, definition_of, load_model, load_synapse
from tcnet.model.equations.vocabulary import unused_name
from tcnet.model.meaning import meaning_of
from tcnet.network import connectivity, matrices
from tcnet.network.connectivity import Cells, ConnectionRule, Pairs, PairsLike
from tcnet.network.definition import NetworkDefinition
from tcnet.network.distance import nearby
from tcnet.network.elements import Element, Injection, Population, Projection, Source
from tcnet.network.files.writing import network_as_toml
from tcnet.network.limits import check_cells
from tcnet.network.matrices import Delays, Weights
from tcnet.text import counted
from tcnet.units import QuantityLike, Value, as_value, customary_unit

if TYPE_CHECKING:
    import brian2


class Network:
    """Populations of cells, the projections between them, their stimuli, and what to record.

    Build one with ``add``, ``connect``, ``stimulate`` and ``record``, which change it in place.
    ``simulate``, ``sweep`` and ``explain`` take a network as they take a cell. Its parameters are
    named ``population.parameter``, ``projection.parameter`` and ``stimulus.parameter``.

    Parameters
    ----------
    name : str
        The name that messages and results use.
    seed : int
        Decides the random connections. They are drawn once, and are the same on every trial.
    description, source : str
        A line that says what the network is, and one that says where it was published.

    See Also
    --------
    tcnet.load_network : Take a network from the catalogue or from a file.

    Examples
    --------
    >>> import tcnet
    >>> network = tcnet.Network("example", seed=1)
    >>> network.add("inputs", tcnet.FrozenPoisson("50 Hz"), 100)
    >>> network.add("cells", "lif", 10)
    >>> network.connect("inputs", "cells", "exponential", in_degree=40, name="drive")
    >>> network
    <Network example: 100 inputs, 10 cells; 1 projection>
    >>> run = tcnet.simulate(network.replace({"drive.g": "2 nS"}), duration="200 ms")
    >>> [len(train) > 0 for train in run.population("cells")].count(True)
    10
    """

    def __init__(
        self, name: str = "network", *, seed: int = 0, description: str = "", source: str = ""
    ) -> None:
        self.name = name
        self._definition = NetworkDefinition(
            seed=whole_number(seed, "seed", 0), description=description, source=source
        )

    @property
    def description(self) -> str:
        """A line that says what the network is. It may be empty."""
        return self._definition.description

    @property
    def source(self) -> str:
        """Where the network was published. It may be empty."""
        return self._definition.source

    def add(
        self,
        name: str,
        cell: "Model | PathLike | Train | brian2.PoissonGroup",
        size: int | None = None,
        **values: QuantityLike,
    ) -> None:
        """Add a population of cells, or of sources of spikes.

        Parameters
        ----------
        name : str
            The name of the population.
        cell : Model, str, path, spike train or brian2.PoissonGroup
            A cell, or its name in the catalogue, or its file. A spike train such as ``Poisson``
            makes a population of sources.
        size : int, optional
            The number of cells or sources. By default it is 1, or for Poisson sources the number of
            their rates.
        **values : quantity or list of quantities
            Parameters and starting values by name, each with one value for all cells or with one
            for each cell. The ``rate`` of Poisson sources can be given in the same way.
        """
        if type(cell).__name__ == "PoissonGroup":
            group: brian2.PoissonGroup = cell
            cell, size = train_of(group), size or len(group)
        if isinstance(cell, Train) and not isinstance(cell, PoissonBackground):
            cell = cell.replace(**values)
            size = rate_count(cell) if size is None else size
        size = whole_number(1 if size is None else size, f"The size of {name}", 1)
        populations = self._definition.of(Population).values()
        check_cells(size + sum(population.size for population in populations))
        if isinstance(cell, Train) and not isinstance(cell, PoissonBackground):
            self._include(name, _sources(name, cell, size))
        else:
            model = cell if isinstance(cell, Model) else load_model(cast(PathLike, cell))
            self._include(name, _cells_with_values(model, size, values))

    def connect(
        self,
        source: str,
        target: str,
        synapse: Mechanism | PathLike | None = None,
        *,
        pairs: PairsLike = "all",
        probability: float | None = None,
        in_degree: int | None = None,
        autapses: bool = False,
        weight: Weights = 1,
        delay: Delays = "0 ms",
        onto: str | None = None,
        name: str | None = None,
        source_cells: Cells = None,
        target_cells: Cells = None,
        radius: float | None = None,
        width: float | None = None,
        ends: str = "open",
        normalise: bool = False,
    ) -> None:
        """Add a projection from one population to another, or to itself.

        By default every source is connected to every target. To choose the connections, give
        ``pairs``, a ``probability``, an ``in_degree``, a ``radius`` or ``width``, or a matrix of
        weights.

        Parameters
        ----------
        source, target : str
            The names of the two populations. A slice, as in ``"cells[:80]"``, takes only some of
            the cells. Pairs and matrices then count those cells from 0.
        synapse : Mechanism, str or path, optional
            A synapse, or its name in the catalogue, or its file. By default it is the target's own,
            if that has just one.
        pairs : str or list of pairs of int
            ``"all"``, ``"one_to_one"``, or the numbers (source, target) of each connection.
        probability : float, optional
            The chance that a pair is connected, drawn for each pair independently.
        in_degree : int, optional
            The number of distinct sources that each target gets, chosen at random.
        autapses : bool
            Whether a cell may reach itself. ``"one_to_one"``, listed pairs and a matrix of weights
            are taken as they are.
        weight : float, list or matrix
            A plain factor on the synapse. Give one for all connections, or one for each: in the
            order of ``pairs``, or else by target and then by source. A matrix, dense or SciPy
            sparse, has a row for each source and a column for each target. Each of its entries that
            is not zero is a connection.
        delay : quantity, list or matrix
            The time that a spike takes to arrive, in the same forms as ``weight``. A sparse matrix
            cannot hold a unit, so give that beside it: ``delay=(D, ms)``.
        onto : str, optional
            What the synapse acts on in the target, in place of its input current or ``v``.
        name : str, optional
            The name of the projection. By default it is ``SOURCE_to_TARGET``.
        source_cells, target_cells : list of int, optional
            The numbers of the cells that take part, in place of a slice. By default all do.
        radius : float, optional
            Connect a source only to the targets within this distance. Both populations are spread
            evenly along one line, and distances are counted in target cells.
        width : float, optional
            Let the chance of a connection fall with distance, as a Gaussian with this standard
            deviation in cells. A ``probability`` multiplies that chance.
        ends : {"open", "reflecting", "ring"}
            What happens to a connection that would reach beyond an end of the line. It is left out,
            or folds back, or goes on from the other end.
        normalise : bool
            Divide each weight by the number of connections onto its target. The strength of the
            synapse is then the total onto one cell.
        """
        source, sources = self._connected_cells(source, source_cells)
        target, targets = self._connected_cells(target, target_cells, is_target=True)
        shape = len(sources), len(targets)
        name = name or self._unused(f"{source}_to_{target}")
        generator = np.random.default_rng([self._definition.seed, zlib.crc32(name.encode())])
        has_delay_matrix = matrices.is_matrix(delay, "delay")
        rule = ConnectionRule(
            pairs=pairs,
            probability=probability,
            in_degree=in_degree,
            radius=radius,
            width=width,
            ends=ends,
            autapses=autapses,
        )
        if ends != "open" and not rule.is_by_distance:
            raise TcnetError("ends is for connections by distance. Give a radius or a width too.")
        has_weight_matrix = matrices.is_matrix(weight, "weight")
        if has_weight_matrix:
            matrices.check_rule_and_delay(rule, delay)
            places, weight = matrices.weighted_pairs(weight, shape)
        else:
            skip_self = source == target and not autapses
            places = _pairs_by_rule(sources, targets, rule, skip_self, generator)
        pre, post = map(connectivity.among, places, (sources, targets))
        weights = connectivity.checked_weight(cast(QuantityLike, weight), len(pre))
        if normalise:
            weights = connectivity.normalised(weights, post)
        delays: Value | np.ndarray
        if has_delay_matrix:
            delays = matrices.delays_of(places, delay, shape)
            connectivity.check_delays(delays)
        else:
            delays = connectivity.checked_delay(cast(QuantityLike, delay), len(pre))
        written = rule.as_written() if isinstance(pairs, str) and not has_weight_matrix else {}
        for key, population, cells in ("source", source, sources), ("target", target, targets):
            if written and not np.array_equal(cells, np.arange(self._sizes()[population])):
                written[f"{key}_cells"] = cells
        through = self._synapse(synapse, target)
        projection = Projection(source, target, through, onto, pre, post, weights, delays, written)
        self._include(name, projection)

    def stimulate(
        self, target: str, inputs: Inputs, *, cells: Cells = None, name: str = "input"
    ) -> None:
        """Give stimuli to the cells of a population.

        Each cell draws its own copy of a random stimulus, unless that is ``shared``. To give many
        cells the very same spike train, ``add`` it as a population and ``connect`` it.

        Parameters
        ----------
        target : str
            The name of the population, or a slice of it such as ``"cells[:10]"``.
        inputs : stimulus or list of stimuli
            Currents such as ``Step``, or spike trains such as ``Poisson``.
        cells : int or list of int, optional
            The numbers of the cells to stimulate, in place of a slice. By default all are.
        name : str
            The name of the stimulus, as in the parameter ``input.rate``. If it is taken, a number
            is added to it, from 2 up.
        """
        population = self._population(connectivity.population_in(target))
        chosen = connectivity.cells_in(target, population.size, cells)
        target = connectivity.population_in(target)
        for given, stimulus in zip(flattened(inputs), as_stimuli(inputs), strict=True):
            numbers = cells_reached(given, chosen, population.size)
            label = self._unused(name)
            if isinstance(stimulus, Waveform):
                system = definition_of(population.model).system
                onto = stimulus.onto or meaning_of(system).current_target
                self._include(label, Injection(stimulus, target, onto, numbers))
            elif isinstance(stimulus, Train):
                projection = Projection(
                    source=label,
                    target=target,
                    synapse=self._synapse(stimulus.synapse, target),
                    onto=stimulus.onto,
                    pre=np.arange(len(numbers)),
                    post=numbers,
                    weight=as_value(stimulus.weight, "weight"),
                    delay=as_value("0 ms", "delay"),
                )
                train = for_cells(stimulus, numbers, population.size)
                self._include(label, Source(train, numbers, is_population=False), projection)

    def record(self, *variables: str, cells: Cells = None) -> None:
        """Choose variables to record. Spikes are always recorded.

        Parameters
        ----------
        *variables : str
            Variables or named expressions of a population or a projection, such as ``"relay.v"``.
        cells : int or list of int, optional
            The numbers of the cells to record from. By default all are recorded. For a variable
            that a projection keeps in its terminals, these number the terminals.
        """
        self._definition = self._definition.with_records(*variables, cells=cells)

    def replace(self, changes: Mapping[str, QuantityLike]) -> "Network":
        """Make a copy with other parameter values.

        Parameters
        ----------
        changes : dict
            The new values by name, such as ``{"relay.g_T": "1 mS/cm2"}``.

        Returns
        -------
        Network
            The changed copy. The original stays as it is.
        """
        changed: Network = copy.copy(self)
        changed._definition = self._definition.with_values(changes)
        return changed

    def with_noise(
        self, sigma: QuantityLike, tau: QuantityLike = "5 ms", *, populations: Sequence[str] = ()
    ) -> "Network":
        """Make a copy whose cells each have a noise current, as from ``Model.with_noise``.

        Parameters
        ----------
        sigma : quantity
            The standard deviation of the current, in a unit that fits the cells' input.
        tau : quantity
            Its correlation time.
        populations : list of str
            The populations that get noise. By default all populations of cells do.

        Returns
        -------
        Network
            The noisy copy.
        """
        changed: Network = copy.copy(self)
        names = [populations] if isinstance(populations, str) else populations
        for name in names or self._definition.of(Population):
            model = self._population(name).model.with_noise(sigma, tau)
            changed._definition = changed._definition.with_model(name, model)
        return changed

    def to_toml(self) -> str:
        """Give the text of a network file with the current values.

        Returns
        -------
        str
            TOML that needs no other file.
        """
        return network_as_toml(self.name, self._definition)

    def save(self, path: PathLike) -> None:
        """Write a network file that needs no other file. ``load_network`` reads it.

        Parameters
        ----------
        path : str or path
            Where to write, usually a name that ends in ``.toml``. An existing file is replaced.
        """
        write_text(path, self.to_toml())

    def to_brian2(
        self, duration: QuantityLike, *, seed: int = 0, trial: int = 0, **options: object
    ) -> "brian2.Network":
        """Turn the network into ordinary Brian2 objects.

        They run with Brian2's own integrators and random numbers. Set ``brian2.defaultclock.dt``
        before this call, because the stimuli are laid out on that step.

        Parameters
        ----------
        duration : quantity
            How much time the stimuli must cover.
        seed, trial : int
            The stimuli are those of this trial in a run with this seed. Poisson trains that are not
            frozen may be left to Brian2 to draw.
        **options
            Keywords for each ``brian2.NeuronGroup``, such as ``method``.

        Returns
        -------
        brian2.Network
            Its objects are found by name. For a population ``relay``, ``network["relay"]`` is the
            group and ``network["relay_spikes"]`` its spike monitor. If ``relay.v`` is recorded,
            ``network["relay_v"]`` is its state monitor.
        """
        from tcnet.network.to_brian2 import brian_network

        return brian_network(self._definition.circuit, duration, seed, trial, options)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{size} {name}" for name, size in self._sizes().items())
        projections = counted(len(self._definition.of(Projection)), "projection")
        return f"<Network {self.name}: {sizes}; {projections}>"

    def _sizes(self) -> dict[str, int]:
        elements = self._definition.elements
        return {name: e.size for name, e in elements if isinstance(e, Population | Source)}

    def _connected_cells(
        self, text: str, listed: Cells, *, is_target: bool = False
    ) -> tuple[str, np.ndarray]:
        """The population at one end of a projection, and which of its cells take part."""
        name, sizes = connectivity.population_in(text), self._sizes()
        if not is_target and name not in sizes:
            raise unknown("population", name, sizes)
        size = self._population(name).size if is_target else sizes[name]
        cells = connectivity.cells_in(text, size, listed)
        if listed is not None and not 0 < len(cells) == len(np.unique(cells)):
            raise TcnetError(f"List at least one cell of {name}, and each of them only once.")
        return name, cells

    def _population(self, name: str) -> Population:
        if name not in (populations := self._definition.of(Population)):
            raise unknown("population of cells", name, populations)
        return populations[name]

    def _unused(self, name: str) -> str:
        return unused_name(name, dict(self._definition.elements))

    def _synapse(self, synapse: Mechanism | PathLike | None, target: str) -> Mechanism | str:
        """The synapse that spikes arrive through: a mechanism, or the name of the cell's own."""
        model = self._population(target).model
        ports = [name for name, _ in definition_of(model).system.ports]
        if synapse is None and len(ports) != 1:
            raise TcnetError(
                f"{model.name} has {len(ports) or 'no'} synapses of its own, so name the one that "
                f"spikes arrive through: {option('synapse', [*ports, 'exponential'][0])}."
            )
        if synapse is None or synapse in ports:
            return str(synapse or ports[0])
        return synapse if isinstance(synapse, Mechanism) else load_synapse(synapse)

    def _include(self, name: str, *elements: Element) -> None:
        self._definition = self._definition.with_elements(name, *elements)


def _sources(name: str, train: Train, size: int) -> Source:
    """A population of `size` sources that each fire this train."""
    train = for_cells(train, np.arange(size), size)
    if si(train.weight) != 1 or train.synapse or train.onto:
        warn(
            f"{name} is a population, so its train's own weight, synapse and onto are not used. "
            "Give them to `connect`."
        )
    return Source(train, np.arange(size), is_population=True)


def _cells_with_values(model: Model, size: int, values: Mapping[str, QuantityLike]) -> Population:
    """A population. A single value goes into its model, and a list is kept for the cells."""
    system, per_cell = definition_of(model).system, {}
    for key, given in values.items():
        if key not in (settable := [*definition_of(model).values, *system.stored]):
            raise unknown("parameter or variable", key, settable)
        if np.ndim(cast(np.ndarray, given)):
            is_shared = key in system.stored and system.equations[key].is_shared
            if is_shared or key in system.shared_parameters:
                raise TcnetError(f"{key} is (shared) by all cells. Give it one value.")
            unit = customary_unit(system.dimensions[key]).text
            per_cell[key] = np.asarray(connectivity.one_or_each(given, unit, key, size))
        else:
            change = model.starting_at if key in system.stored else model.replace
            model = change(**{key: given})
    return Population(model, size, per_cell)


def _pairs_by_rule(
    sources: np.ndarray,
    targets: np.ndarray,
    rule: ConnectionRule,
    skip_self: bool,
    generator: np.random.Generator,
) -> Pairs:
    """The source and the target of each connection, as places among the given cells."""
    if not rule.is_by_distance:
        return connectivity.connections(
            sources, targets, rule.pairs, rule.probability, rule.in_degree, skip_self, generator
        )
    if not connectivity.is_all(rule.pairs) or rule.in_degree is not None:
        raise TcnetError("A radius or a width chooses the cells. Leave out pairs and in_degree.")
    return nearby(sources, targets, rule, skip_self, generator)


def definition_of_network(network: Network) -> NetworkDefinition:
    """What is inside a network now. It is no attribute, which would be public."""
    return network._definition  # noqa: SLF001
