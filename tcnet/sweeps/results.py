"""A stored sweep, as its user meets it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tcnet.engine.run.processes import checked_workers
from tcnet.errors import DivergenceError, TcnetError, option, unknown, warn, whole_number
from tcnet.files import Json, PathLike
from tcnet.io.accuracy import Check
from tcnet.network.connectivity import Cells
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import DRIVEN
from tcnet.sweeps.filling import score_all
from tcnet.sweeps.output.point_command import rerun
from tcnet.sweeps.output.summary import summary_as_html
from tcnet.sweeps.output.table import IS_PENDING, Table
from tcnet.sweeps.progress import ProgressLike, progress_for
from tcnet.sweeps.scoring import Scoring, names_and_functions
from tcnet.sweeps.storage import MAP, OUTPUTS, REPORT, TABLE, Store, holding, sweep_folder
from tcnet.units import QuantityLike
from tcnet.windows import Window, tell_if_part_of_a_shift

if TYPE_CHECKING:
    import neo
    import xarray
    from matplotlib.figure import Figure

    from tcnet.measures.catalogue import Measure, Settings
    from tcnet.sweeps.scoring import Measures

# A point's number, or a value for each dimension.
Point = int | np.ndarray | Mapping[str, QuantityLike] | None
_DIVERGED_NAMED = 3


class Sweep:
    """The scores and the spikes of a sweep.

    You get one from ``sweep`` or ``open_sweep``, and do not make one yourself. The scores are in
    ``dataset``. The spikes stay on disk until ``spiketrains`` asks for them.

    Parameters
    ----------
    table : Table
        The scores, as tcnet has read them from the sweep's folder.
    simulated : int
        The number of points that have just been simulated.

    Attributes
    ----------
    check : Check or None
        Whether the spikes hold at a finer step. It is None unless this sweep came from a call with
        ``check=True``.
    """

    # Whether the spikes hold at a finer step, if the call that gave this sweep was to find out.
    check: Check | None = None

    def __init__(self, table: Table, *, simulated: int = 0) -> None:
        self._table, self._store, self._plan = table, table.store, table.store.plan
        self._simulated = simulated

    @property
    def points(self) -> int:
        """The number of points."""
        return self._plan.space.size

    @property
    def simulated(self) -> int:
        """The number of points whose trials were run by the call that gave this sweep."""
        return self._simulated

    @property
    def measures(self) -> list[str]:
        """The names of what is mapped beside the firing rate."""
        return list(self._store.scoring.measures)

    @property
    def folder(self) -> Path:
        """The folder in which the sweep is stored."""
        return self._store.folder

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The scores as an ``xarray.Dataset``, with ``rate_hz``, each measure and ``status``.

        Each parameter on a grid is a dimension. Parameters of a Sobol sample are coordinates along
        ``sample``, those of parameter sets along ``parameter_set``, and repeats lie along
        ``input_seed``. The coordinate ``point`` numbers the points, and a parameter that follows
        others is a coordinate too. Each has its unit in the attribute ``units``, as the scores do.
        """
        return self._table.to_dataset()

    @property
    def diverged(self) -> dict[int, str]:
        """For each point that diverged, by its number: its values, and what happened."""
        reasons, space = self._table.reasons, self._plan.space
        return {point: f"{space.in_words(point)}: {why}" for point, why in reasons.items()}

    def spiketrains(
        self,
        point: Point = None,
        /,
        *,
        population: str | None = None,
        cell: int | None = None,
        control: bool = False,
        **values: QuantityLike,
    ) -> list["neo.SpikeTrain"]:
        """Read the spike train of one cell on each trial of a point.

        Parameters
        ----------
        point : int or dict, optional
            The number of the point, or a value for each dimension by name. The nearest point is
            taken.
        population : str, optional
            The population of the cell. By default it is the one that is scored.
        cell : int, optional
            The number of the cell. By default it is the first that is scored, or cell 0 of another
            population.
        control : bool
            Read the trials of the point's control instead.
        **values : quantity
            A value for each dimension, as keywords in place of ``point``.

        Returns
        -------
        list of neo.SpikeTrain
            One train for each trial, in ms. The point's own values are in the annotation
            ``parameters``.

        Raises
        ------
        DivergenceError
            If the point diverged.
        """
        import neo
        import quantities as pq

        if "control" in self._plan.space.sizes:
            # A parameter of that name comes first.
            values, control = values if control is False else {"control": control, **values}, False
        plan, scoring, number = self._plan, self._store.scoring, self._number(point, values)
        population = scoring.population if population is None else population
        if population not in plan.populations:
            raise unknown("population", population, plan.populations)
        if cell is None:
            cell = scoring.cells[0] if population == scoring.population else 0
        chunk, place = self._chunk_with(number, control)
        if whole_number(cell, "cell", 0) >= (size := chunk.counts[population].shape[1]):
            raise TcnetError(f"{population} has no cell {cell}. Choose from 0 to {size - 1}.")
        labels = self._labels(number) | {"population": population, "cell": cell}
        if control:
            labels["is_control"] = True
        start, stop = (1e3 * end * pq.ms for end in chunk.spans.get(population, (0, plan.duration)))
        return [
            neo.SpikeTrain(times * 1e3, stop, pq.ms, t_start=start, trial=trial, **labels)
            for trial, times in enumerate(chunk.trains(population, place, cell))
        ]

    def signals(
        self,
        name: str,
        point: Point = None,
        /,
        *,
        population: str | None = None,
        **values: QuantityLike,
    ) -> list["neo.AnalogSignal"]:
        """Read a recorded variable on each trial of a point.

        Parameters
        ----------
        name : str
            The name of the variable, such as ``"v"``. The sweep must have recorded it.
        point : int or dict, optional
            The number of the point, or a value for each dimension by name. The nearest point is
            taken.
        population : str, optional
            The population that it belongs to, which is needed if it was recorded in several.
        **values : quantity
            A value for each dimension, as keywords in place of ``point``.

        Returns
        -------
        list of neo.AnalogSignal
            One signal for each trial, as ``Run.signals`` gives them.

        Raises
        ------
        DivergenceError
            If the point diverged.
        """
        if not self._plan.record:
            raise TcnetError(
                f"The sweep in {self.folder} has kept no traces. Run it in another folder with "
                f"{option('record', name)}, or simulate this point again: see `command`."
            )
        number = self._number(point, values)
        self._chunk_with(number)
        return self._store.read_traces(number, self._labels(number)).signals(name, population)

    def command(self, point: Point = None, /, **values: QuantityLike) -> str:
        """Give the command that simulates one point again.

        Parameters
        ----------
        point : int or dict, optional
            The number of the point, or a value for each dimension by name. The nearest point is
            taken.
        **values : quantity
            A value for each dimension, as keywords in place of ``point``.

        Returns
        -------
        str
            A ``tcnet simulate`` command, or Python code where no command can give this model and
            input.
        """
        number = self._number(point, values)
        return rerun(self._store, self._changes(number), str(self._plan.space.input_seed(number)))

    def rescore(
        self,
        measures: "Measures" = (),
        *,
        population: str | None = None,
        cells: Cells = None,
        window: Window = None,
        workers: int | None = None,
        progress: ProgressLike = True,
        settings: "Settings | None" = None,
    ) -> "Sweep":
        """Score the stored spikes again, with more measures or other settings.

        Nothing is simulated. ``map.png``, ``map.csv`` and ``report.html`` are written anew. What
        you do not give stays as it was.

        Parameters
        ----------
        measures : str, function or list of them
            The measures to add, as in ``sweep``. A driven score needs a sweep that has a control.
        population : str, optional
            Another population to score.
        cells : int or list of int, optional
            Other cells to score. In another population, the default is all of them.
        window : str or pair of quantities, optional
            Another part of each trial to score, such as ``"1s:5s"``.
        workers : int, optional
            The number of cores to use, by default all.
        progress : bool or function
            Whether to show progress on stderr, or a function to call instead, as in ``sweep``.
        settings : dict, optional
            Other time scales or rules for some measures, such as
            ``{"schreiber": {"sigma": "2 ms"}}``. The names are the keywords of each measure's
            function.

        Returns
        -------
        Sweep
            The sweep with its new scores. Use it in place of this one.
        """
        cores = checked_workers(workers)
        with holding(self._store):
            store = Store.open(self.folder)
            old, plan = store.scoring, store.plan
            if population in (None, old.population):
                population, cells = old.population, old.cells if cells is None else cells
            window = (f"{old.start!r} s", f"{old.stop!r} s") if window is None else window
            scoring = replace(
                Scoring.of(plan, population, cells, window),
                measures=old.measures,
                settings=old.settings,
                own=old.own,
                functions=self._functions_of(old),
            )
            scoring = scoring.with_measures(measures, plan).with_settings(settings)
            _check_functions(scoring, old)
            store, chunks = replace(store, scoring=scoring), sorted(store.chunk_files())
            if scoring.driven and not old.driven and set(chunks) - {*store.chunk_files(True)}:
                raise _no_control(self.folder, scoring.driven[0] + DRIVEN)
            store.check_may_write()
            store.tell_if_outdated(is_saved=True)
            score_all(store, chunks, cores, progress_for(progress))
            store.save()
            return write_outputs(store)

    def plot(self, measures: "Measures | None" = None) -> "Figure":
        """Draw the map, as in ``map.png``.

        Parameters
        ----------
        measures : str, function or list of them, optional
            The scores to draw, among those of the sweep. By default all are drawn.

        Returns
        -------
        matplotlib.figure.Figure
            A figure with a panel for each score.
        """
        from tcnet.sweeps.output.figure import draw

        return draw(self._table, None if measures is None else names_and_functions(measures)[0])

    def __repr__(self) -> str:
        sizes = " x ".join(f"{size} {name}" for name, size in self._plan.space.sizes.items())
        return f"<Sweep of {self._plan.name} in {self.folder}: {sizes}>"

    def _repr_html_(self) -> str:
        return summary_as_html(self._table, self.check.finding if self.check else "")

    def _functions_of(self, stored: Scoring) -> dict[str, "Measure"]:
        """The user's own measures that made this sweep, if the folder still has their scores."""
        ours = self._store.scoring
        return {
            name: f for name, f in ours.functions.items() if stored.own.get(name) == ours.own[name]
        }

    def _chunk_with(self, point: int, is_control: bool = False) -> tuple[Chunk, int]:
        """The chunk that holds a point and its place there, or an error if it has no result."""
        number, place = divmod(point, self._plan.points_per_chunk)
        if is_control and not self._store.chunk_path(number, is_control=True).exists():
            raise _no_control(self.folder, f"schreiber{DRIVEN}")
        if not (chunk := self._store.read_chunk(number, is_control)):
            raise TcnetError(
                f"The spikes of point {point} are not in {self.folder} yet, or are damaged. "
                "Run the sweep again, which simulates only what it lacks."
            )
        if why := chunk.diverged[place]:
            raise DivergenceError(
                f"At {self._plan.space.in_words(point)}, {why}. {_remedy(self._store)}"
            )
        return chunk, place

    def _labels(self, point: int) -> dict[str, Json]:
        plan = self._plan
        varied = {name: str(value) for name, value in plan.space.values(point).items()}
        return {
            "model": plan.name,
            "parameters": {**plan.simulation["parameters"], **varied, **self._changes(point)},
            "seed": plan.seed,
            "input_seed": plan.space.input_seed(point),
            "point": point,
            "simulated": True,
        }

    def _changes(self, point: int) -> dict[str, str]:
        return {name: str(value) for name, value in self._plan.space.changes(point).items()}

    def _number(self, point: Point, values: Mapping[str, QuantityLike]) -> int:
        space = self._plan.space
        if point is None or isinstance(point, Mapping):
            return space.nearest({**(point or {}), **values})
        if values:
            raise TcnetError("Give a point's number or its values, not both.")
        is_one = hasattr(point, "item") and np.size(point) == 1
        number = whole_number(np.asarray(point).item() if is_one else point, "A point's number", 0)
        if number >= space.size:
            raise TcnetError(f"There is no point {number}. Choose from 0 to {space.size - 1}.")
        return number


def open_sweep(folder: PathLike) -> Sweep:
    """Open a stored sweep, whether it has finished or not. Nothing is simulated or written.

    Parameters
    ----------
    folder : str or path
        The folder that was given to ``sweep`` as ``out``.

    Returns
    -------
    Sweep
        Its scores and spikes. Points that have not been run yet have the ``status`` ``"pending"``,
        and you get a warning.

    Raises
    ------
    TcnetError
        If the folder holds no sweep.
    """
    store = Store.open(Path(folder).absolute())
    if store.plan.space.independent:
        raise TcnetError(f"{folder} holds trials of `explain`, and is no map. Run that again.")
    store.tell_if_outdated(is_saved=False)
    _warn_of_gaps(table := Table.read(store))
    return Sweep(table)


def write_outputs(store: Store, simulated: int = 0) -> Sweep:
    """Write the table, the map and the report of a store that this process holds."""
    from tcnet.plots.style import save_figure
    from tcnet.sweeps.output.report import write_report

    result = Sweep(table := Table.read(store), simulated=simulated)
    with sweep_folder(store.folder).replacing(OUTPUTS) as scratch:
        table.write_csv(scratch[TABLE])
        save_figure(result.plot(), scratch[MAP])
        write_report(table, scratch[REPORT])
    _warn_of_gaps(table)
    return result


def _warn_of_gaps(table: Table) -> None:
    space, scoring = table.store.plan.space, table.store.scoring
    if pending := np.count_nonzero(table.status == IS_PENDING):
        message = f"{pending} of {space.size} points are pending. Run the sweep again to finish it."
        warn(message)
    for each in table.columns:
        if each.suffix and each.base not in scoring.own and scoring.measure(each.base).strength:
            message = f"{each.name} is left empty: a width has no baseline. Map {each.base}."
            warn(message)
    if scoring.driven and table.store.control_shifts_a_stimulus:
        tell_if_part_of_a_shift((scoring.start, scoring.stop), table.store.plan.duration)
    if table.reasons:
        first = list(table.reasons.items())[:_DIVERGED_NAMED]
        lines = [
            f"{len(table.reasons)} of {space.size} points diverged, and have no scores:",
            *(f"  {space.in_words(point)}: {why}" for point, why in first),
        ]
        if len(table.reasons) > len(first):
            lines.append(f"  and more, which {TABLE} marks.")
        warn("\n".join([*lines, _remedy(table.store)]))


def _check_functions(scoring: Scoring, stored: Scoring) -> None:
    """Raise if a score by the user's own function must be worked out, and it is not at hand."""
    kept = stored.names if scoring.subject == stored.subject else []
    for name in scoring.names:
        if not scoring.can_compute(name) and name not in kept:
            raise TcnetError(
                f"{name} needs your own function {scoring.column(name).base}, and a sweep's folder "
                "keeps no code. Give that function to `rescore` again, in Python."
            )


def _no_control(folder: Path, name: str) -> TcnetError:
    return TcnetError(
        f"The sweep in {folder} has no control, which a driven score needs. Run that sweep again, "
        f"with {option('measures', name, flag='--measure')} beside its other measures: it keeps "
        "its trials, and simulates only their control."
    )


def _remedy(store: Store) -> str:
    simulation = store.plan.simulation
    double = " or double precision" if simulation["precision"] == "single" else ""
    return f"Check these values, or try a shorter step (dt is {simulation['dt']}){double}."
