"""The result of a simulation."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import neo
import numpy as np
import quantities as pq
from neo.core.objectlist import ObjectList

from tcnet.errors import TcnetError, unknown
from tcnet.io.accuracy import Check
from tcnet.text import as_html, plural
from tcnet.units import QuantityLike, positive_si

_Labelled = TypeVar("_Labelled", bound=neo.core.baseneo.BaseNeo)


class _Printer(Protocol):
    """IPython's pretty printer."""

    def text(self, text: str) -> None: ...


class DeferredTrials(Protocol):
    """Trials that are not Neo objects yet."""

    def summary(self) -> tuple[int, int, list[str]]:
        """The number of trials and of spikes, and the names of what is recorded."""

    def segments(self, only: tuple[str, int] | None = None) -> list[neo.Segment]:
        """With all that they hold, or with the trains of one population's cell alone."""


class SpikeArrays(NamedTuple):
    """Two arrays with an entry for each spike, as a raster needs them."""

    cells: np.ndarray
    times_ms: np.ndarray


class Run(neo.Block):
    """The trials of a simulation: a ``neo.Block`` with one ``neo.Segment`` for each trial.

    You get one from ``simulate`` or ``load_run``, and seldom need to make one yourself. Each
    segment holds a spike train for each cell, the recorded variables as signals, and the input
    spikes as events. Times are in ms.

    Parameters
    ----------
    name, description : str, optional
        What the run is called, and a longer text about it.
    file_origin, file_datetime, rec_datetime, index : optional
        As in ``neo.Block``.
    **annotations
        Further facts to keep. ``simulate`` puts the model, its parameters, the seeds and the
        settings of the engine here.

    Attributes
    ----------
    control : Run or None
        The same trials, each with its own copy of the input. It is None unless ``simulate`` was
        called with ``control=True``.
    check : Check or None
        Whether the spikes hold at a finer step. It is None unless ``simulate`` was called with
        ``check=True``. Print it to read it.

    Examples
    --------
    >>> import tcnet
    >>> network = tcnet.Network("pair")
    >>> network.add("cells", "lif", 2, I_app=["0.15 nA", "0.2 nA"])
    >>> network.stimulate("cells", tcnet.Step("0.1 nA"))
    >>> run = tcnet.simulate(network, duration="100 ms")
    >>> run
    <Run of pair: 1 trial, 7 spikes>
    >>> [len(train) for train in run.population("cells")]
    [3, 4]
    >>> run.spike_arrays().cells.tolist()
    [1, 0, 1, 0, 1, 1, 0]
    """

    # Neo provides these without types. They are declared so that an editor can complete them.
    name: str | None
    description: str | None
    segments: list[neo.Segment]
    annotations: dict[str, Any]

    # The same trials, each with its own copy of the input, if `simulate` was asked for them.
    control: "Run | None" = None
    # Whether the spikes hold at a finer step, if `simulate` was asked to find out.
    check: Check | None = None
    _deferred: DeferredTrials | None = None

    @property
    def spiketrains(self) -> list[neo.SpikeTrain]:
        """Every spike train, trial by trial. For a single cell, that is one for each trial."""
        return [train for trial in self.segments for train in trial.spiketrains]

    @property
    def path(self) -> str | None:
        """Which path of the engine ran: ``"tuned"``, ``"untuned"`` or ``"script"``."""
        return self.annotations.get("path")

    def trains(self, population: str | None = None, cell: int = 0) -> list[neo.SpikeTrain]:
        """Get the spike train of one cell on each trial, as ``reliability`` takes them.

        Parameters
        ----------
        population : str, optional
            The name of the cell's population. It is needed if the run has several.
        cell : int
            The number of the cell within its population, counted from 0.

        Returns
        -------
        list of neo.SpikeTrain
            One train for each trial. If the run has a control, ``reliability`` finds it from these
            trains.
        """
        population, cell = self._whole_population(population, cell)
        sizes = self.annotations.get("populations", {})
        if sizes and self._deferred and (not self.control or self.control._deferred):  # noqa: SLF001
            name = choose_population(sizes, population)
            if cell not in range(size := sizes[name]["cells"]):
                raise TcnetError(f"The run has no cell {cell!r}. Choose from 0 to {size - 1}.")
            return self._of_one_cell(name, cell).spiketrains
        members = _of_population(self.spiketrains, population)
        chosen = [train for train in members if train.annotations.get("cell", 0) == cell]
        if not chosen:
            cells = {train.annotations.get("cell", 0) for train in members}
            choices = f"Choose from {min(cells)} to {max(cells)}." if cells else "It has no trains."
            raise TcnetError(f"The run has no cell {cell!r}. {choices}")
        return chosen

    def population(self, name: str, trial: int = 0) -> list[neo.SpikeTrain]:
        """Get the spike train of each cell of a population, on one trial.

        Parameters
        ----------
        name : str
            The name of the population, or of a subgroup in a script.
        trial : int
            The number of the trial, counted from 0.

        Returns
        -------
        list of neo.SpikeTrain
            One train for each cell.
        """
        if trial not in range(len(self.segments)):
            raise TcnetError(f"The run has trials 0 to {len(self.segments) - 1}; got {trial!r}.")
        name, first, size = self.annotations.get("subgroups", {}).get(name, (name, 0, None))
        return _of_population(list(self.segments[trial].spiketrains), name)[first:][:size]

    def spike_arrays(self, population: str | None = None, trial: int = 0) -> SpikeArrays:
        """Get the spikes of a population on one trial as two plain arrays, in order of time.

        Parameters
        ----------
        population : str, optional
            The name of the population. It is needed if the run has several.
        trial : int
            The number of the trial, counted from 0.

        Returns
        -------
        cells : numpy.ndarray
            The number of the cell that fired each spike.
        times_ms : numpy.ndarray
            The time of each spike, in ms.
        """
        trains = self.population(self._named(population), trial)
        times = np.concatenate([train.rescale("ms").magnitude for train in trains])
        cells = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        order = np.argsort(times, kind="stable")
        return SpikeArrays(cells[order], times[order])

    def population_rate(
        self, population: str | None = None, trial: int | None = 0, *, bin: QuantityLike = "5 ms"
    ) -> neo.AnalogSignal:
        """Get the mean firing rate of a population's cells over time.

        Parameters
        ----------
        population : str, optional
            The name of the population. It is needed if the run has several.
        trial : int or None
            The number of the trial, counted from 0. None gives the mean over all trials.
        bin : quantity
            The width of the time bins. A partial bin at the end is left out.

        Returns
        -------
        neo.AnalogSignal
            The rate in each bin, in Hz.
        """
        name, trials = self._named(population), range(len(self.segments))
        chosen = trials if trial is None else [trial]
        rate = mean_rate([train for k in chosen for train in self.population(name, k)], bin)
        rate.annotate(population=name)
        return rate

    def signals(self, name: str, population: str | None = None) -> list[neo.AnalogSignal]:
        """Get a recorded variable on each trial.

        Parameters
        ----------
        name : str
            The name of the variable, such as ``"v"``. It must have been recorded.
        population : str, optional
            The population that it belongs to, which is needed if it was recorded in several. In the
            run of a script, this can also name the monitor.

        Returns
        -------
        list of neo.AnalogSignal
            One signal for each trial, with a column for each recorded cell. A script's monitor
            whose samples are not evenly spaced gives a ``neo.IrregularlySampledSignal``.
        """
        recorded = [
            signal
            for trial in self.segments
            for signal in (*trial.analogsignals, *trial.irregularlysampledsignals)
        ]
        named = [signal for signal in recorded if signal.name == name]
        if not named:
            raise unknown("recorded variable", name, {str(signal.name) for signal in recorded})
        chosen = [s for s in named if population and s.annotations.get("monitor") == population]
        chosen = chosen or _of_population(named, population)
        if len(monitors := sorted({s.annotations.get("monitor", "") for s in chosen})) > 1:
            raise TcnetError(f"Several monitors have {name}. Name one of: {', '.join(monitors)}.")
        return chosen

    def _named(self, population: str | None) -> str:
        """The name of this population, or of the only one."""
        trains = self.segments[0].spiketrains
        names = (str(train.annotations.get("population", "")) for train in trains)
        return population or choose_population(names, None)

    def _get_object_list(self, name: str) -> ObjectList:
        """Neo's way to its segments, where deferred trials become Neo objects at last."""
        if name == "_segments" and (deferred := self._deferred):
            self._deferred = None
            self._segments.extend(deferred.segments())
        return super()._get_object_list(name)

    def _set_object_list(self, name: str, value: list[neo.Segment]) -> None:
        if name == "_segments":
            self._deferred = None
        super()._set_object_list(name, value)

    def _whole_population(self, population: str | None, cell: int) -> tuple[str | None, int]:
        """A cell of a script's subgroup, as one of the whole group."""
        if population not in (subgroups := self.annotations.get("subgroups", {})):
            return population, cell
        whole, first, size = subgroups[population]
        if cell not in range(size):
            raise TcnetError(f"{population} has no cell {cell!r}. Choose from 0 to {size - 1}.")
        return whole, first + cell

    def _of_one_cell(self, population: str, cell: int) -> "Run":
        """A run with one cell's trains alone, which spares making Neo objects for all others."""
        assert self._deferred
        run = Run(name=self.name)
        run.segments.extend(self._deferred.segments((population, cell)))
        run.control = self.control and self.control._of_one_cell(population, cell)  # noqa: SLF001
        return run

    def _summary(self) -> tuple[int, int, list[str]]:
        """As `DeferredTrials.summary`, and like that it builds no Neo objects."""
        if self._deferred:
            return self._deferred.summary()
        recorded = [str(signal.name) for trial in self.segments for signal in trial.analogsignals]
        return len(self.segments), sum(map(len, self.spiketrains)), recorded

    def __repr__(self) -> str:
        trials, spikes, recorded = self._summary()
        parts = [f"{trials} {plural(trials, 'trial')}", f"{spikes} spikes"]
        if self.control is not None:
            parts.append("a control")
        return f"<Run of {self.name}: {', '.join([*parts, *dict.fromkeys(recorded)])}>"

    def _repr_pretty_(self, printer: _Printer, cycle: bool) -> None:
        # In a notebook, Neo would list every train with all its annotations.
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        (trials, spikes, recorded), facts = self._summary(), self.annotations
        shown = {
            "trials": f"{trials:,}",
            "duration": facts.get("duration"),
            "spikes": f"{spikes:,}",
            "recorded": ", ".join(dict.fromkeys(recorded)) or None,
            "control": "no" if self.control is None else "yes",
            "seed": facts.get("seed"),
            "engine": facts.get("engine"),
        }
        known = {key: str(value) for key, value in shown.items() if value is not None}
        populations = [
            [name, f"{each['cells']:,}", f"{each['rate_hz']:.3g}"]
            for name, each in facts.get("populations", {}).items()
        ]
        return as_html(
            f"Run of {self.name}",
            [list(known), list(known.values())],
            populations and [["population", "cells", "mean rate (Hz)"], *populations],
            self.check.finding if self.check else "",
        )


# Neo finds the link from a Segment to its parent by the name of the parent's class.
Run.__name__ = "Block"


def mean_rate(trains: Sequence[neo.SpikeTrain], bin: QuantityLike) -> neo.AnalogSignal:
    """The mean firing rate of trains that share their start and stop, in each whole bin."""
    width = 1e3 * positive_si(bin, "ms", "The bin")
    start, stop = (float(end.rescale("ms")) for end in (trains[0].t_start, trains[0].t_stop))
    if not (bins := int(round((stop - start) / width, 9))):
        raise TcnetError(f"The run lasts only {stop - start:g} ms. Choose a shorter bin.")
    times = np.concatenate([train.rescale("ms").magnitude for train in trains])
    # Spikes on a script's clock lie on the edges of bins, up to rounding.
    counts = np.bincount(np.round((times - start) / width, 9).astype(int), minlength=bins)
    rates = counts[:bins] / len(trains) / (1e-3 * width)
    return neo.AnalogSignal(
        rates, pq.Hz, t_start=start * pq.ms, sampling_period=width * pq.ms, name="Rate"
    )


def defer_trials(run: Run, trials: DeferredTrials) -> None:
    """Give an empty run trials that become its segments when those are first asked for."""
    run._deferred = trials  # noqa: SLF001


def choose_population(names: Iterable[str], population: str | None) -> str:
    """The population that was asked for, or the only one there is."""
    known = sorted(set(names))
    if population is None and len(known) > 1:
        raise TcnetError(f"There are several populations. Name one of: {', '.join(known)}.")
    if population is not None and population not in known:
        raise unknown("population", population, known)
    return population or "".join(known)


def _of_population(items: list[_Labelled], population: str | None) -> list[_Labelled]:
    names = [str(item.annotations.get("population", "")) for item in items]
    chosen = choose_population(names, population)
    return [item for item, name in zip(items, names, strict=True) if name == chosen]
