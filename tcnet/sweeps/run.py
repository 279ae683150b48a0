"""`sweep`: checking what was asked, and seeing it through."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, cast, overload

import numpy as np

from tcnet.engine.check import tell_unless_it_agrees
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.scripts.script import ScriptLike, is_script
from tcnet.engine.scripts.simulation import ScriptSimulation, refuse_options
from tcnet.engine.simulation import Simulated, Simulation, with_values
from tcnet.errors import TcnetError, either, option, warn
from tcnet.files import PathLike
from tcnet.inputs.stimulus import Inputs
from tcnet.network.connectivity import Cells
from tcnet.network.files.writing import network_as_toml
from tcnet.sweeps.check import check_points
from tcnet.sweeps.columns import DRIVEN
from tcnet.sweeps.cost import (
    Cost,
    refuse_if_hopeless,
)
from tcnet.sweeps.filling import filled, rehearse
from tcnet.sweeps.output.point_command import plain_arguments, script_arguments
from tcnet.sweeps.parameter_space import Space, Vary, count_points, make_axes
from tcnet.sweeps.plan import SweepPlan, Swept, spiking
from tcnet.sweeps.results import Sweep, write_outputs
from tcnet.sweeps.scoring import Scoring, default_measures
from tcnet.sweeps.storage import MANIFEST, Store, versions
from tcnet.units import QuantityLike
from tcnet.windows import Window

if TYPE_CHECKING:
    from tcnet.measures.catalogue import Settings
    from tcnet.sweeps.cluster import Scheduler
    from tcnet.sweeps.scoring import Measures

# The command line gives a script that it has run already, to learn its constants.
Sweepable = Simulated | ScriptLike | ScriptSimulation


class _Options(TypedDict, total=False):
    """The keywords of `sweep` that do not decide what it returns, for editors and type checkers."""

    sobol: int | None
    repeats: int
    trials: int
    duration: QuantityLike | None
    seed: int
    input_seed: int | None
    measures: "Measures | None"
    population: str | None
    cells: Cells
    window: Window
    dt: QuantityLike | None
    precision: str | None
    path: str
    workers: int | None
    scheduler: "Scheduler | None"
    overwrite: bool
    progress: bool
    settings: "Settings | None"
    lead_in: QuantityLike | None
    simulate_arguments: Sequence[str]
    check: bool
    set: Mapping[str, QuantityLike] | None
    freeze: str | Sequence[str]


@overload
def sweep(
    model: Sweepable,
    inputs: Inputs = None,
    *,
    vary: Vary,
    out: PathLike,
    dry_run: Literal[False] = False,
    **options: Unpack[_Options],
) -> Sweep: ...
@overload
def sweep(
    model: Sweepable,
    inputs: Inputs = None,
    *,
    vary: Vary,
    out: PathLike,
    dry_run: Literal[True],
    **options: Unpack[_Options],
) -> Cost: ...
def sweep(
    model: Sweepable,
    inputs: Inputs = None,
    *,
    vary: Vary,
    out: PathLike,
    sobol: int | None = None,
    repeats: int = 1,
    trials: int = 30,
    duration: QuantityLike | None = None,
    seed: int = 0,
    input_seed: int | None = None,
    measures: "Measures | None" = None,
    population: str | None = None,
    cells: Cells = None,
    window: Window = None,
    dt: QuantityLike | None = None,
    precision: str | None = None,
    path: str = "auto",
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    overwrite: bool = False,
    dry_run: bool = False,
    progress: bool = True,
    settings: "Settings | None" = None,
    lead_in: QuantityLike | None = None,
    simulate_arguments: Sequence[str] = (),
    check: bool = False,
    set: Mapping[str, QuantityLike] | None = None,
    freeze: str | Sequence[str] = (),
) -> Sweep | Cost:
    """Run trials at many parameter values, and map their scores.

    Every point meets the same noise and the same input, and has the spikes that ``simulate`` gives
    for its values. The work is saved as it goes, so the same call resumes a sweep that was
    interrupted.

    Parameters
    ----------
    model : Model, Network, str, path or function
        A cell, a network or a Brian2 script, as in ``simulate``.
    inputs : stimulus or list of stimuli, optional
        What a single cell receives, as in ``simulate``.
    vary : dict
        A list of values or a ``Range`` for each parameter to vary. All combinations are run.
        Parameters have names such as ``"g_L"`` and ``"input.rate"``, or ``"relay.g_T"`` in a
        network. Those of a script are its top-level constants.
    out : str or path
        The folder for the spikes, and for ``map.png``, ``map.csv`` and ``report.html``.
    sobol : int, optional
        The number of points in one Sobol sample over all the ranges that have no count. A power of
        two spreads them most evenly.
    repeats : int
        Run each point with this many draws of the input. Their seeds count up from ``input_seed``.
    trials : int
        The number of trials at each point.
    duration : quantity, optional
        The length of each trial. By default it is 1 s.
    seed : int
        Decides the noise. It also decides the random stimuli, unless there is an ``input_seed``.
    input_seed : int, optional
        Decides the random stimuli. By default it equals ``seed``.
    measures : str, function or list of them, optional
        What to map beside the firing rate: names of measures, or your own functions as in
        ``reliability``. A name such as ``"schreiber_driven"`` asks for the driven score, and so
        runs a control. A name can also end in ``_chance`` or ``_corrected``. By default the
        measures are ``mainen``, ``isi_correlation`` and ``isi_reliability``. With a frozen input,
        their driven scores and that of ``schreiber`` are added.
    population : str, optional
        The population of a network or a script to score. It is needed if there are several.
    cells : int or list of int, optional
        Which of its cells to score, by default all. Their scores are averaged.
    window : str or pair of quantities, optional
        The start and stop of the part of each trial to score, such as ``"1s:5s"``. By default it is
        the whole trial.
    dt : quantity, optional
        The integration step, as in ``simulate``.
    precision : {"single", "double"}, optional
        The precision of the arithmetic, as in ``simulate``.
    path : {"auto", "tuned", "untuned"}
        Whether tcnet's own integrator runs the model or Brian2's, as in ``simulate``.
    workers : int, optional
        The number of cores to use, by default all. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a Dask client. By default all runs on this machine.
    overwrite : bool
        Discard the sweep that is in ``out``, and begin afresh.
    dry_run : bool
        Write nothing, and only estimate the time and the disk space that the sweep needs.
    progress : bool
        Whether to show progress on stderr.
    settings : dict, optional
        Other time scales or rules for some measures, such as ``{"schreiber": {"sigma": "2 ms"}}``.
        The names are the keywords of each measure's function.
    lead_in : quantity, optional
        Time to simulate before time 0, which is neither kept nor scored. A step, a ramp, pulses or
        a periodic train need it to have a control.
    simulate_arguments : list of str
        The words after ``tcnet simulate`` that give this model and input. ``Sweep.command`` and the
        report then use them. By default tcnet works them out where it can.
    check : bool
        Also check the corners and the middle of the map at a finer step, as ``simulate`` checks a
        run. The sweep's ``check`` names the worst of them.
    set : dict, optional
        Other values for some parameters, by name. For a script these are its top-level constants,
        and for a function its arguments.
    freeze : str or list of str
        The groups or inputs of a script that draw the same random numbers on every trial.

    Returns
    -------
    Sweep or Cost
        The scores and the spikes, as ``open_sweep`` gives them. A point that diverges has no
        scores, and you get a warning. A dry run returns an estimate instead, with ``seconds`` and
        ``disk_bytes``.

    Raises
    ------
    TcnetError
        If ``out`` holds a different sweep, or if the sweep would not fit on the disk.

    See Also
    --------
    tcnet.explain : Rank the parameters by their effect on reliability.

    Examples
    --------
    A stronger signal drives the spikes of a noisy cell more reliably.

    >>> import tcnet
    >>> cell = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
    >>> signal = tcnet.FilteredNoise("0 pA", "100 pA")
    >>> study = tcnet.sweep(
    ...     cell,
    ...     signal,
    ...     vary={"input.sigma": tcnet.Range("50 pA", "350 pA", 3)},
    ...     measures="schreiber_driven",
    ...     out="study",
    ... )
    >>> study.dataset["input.sigma"].values.tolist()
    [50.0, 200.0, 350.0]
    >>> weak, medium, strong = study.dataset.schreiber_driven.values.tolist()
    >>> weak < medium < strong
    True
    >>> len(tcnet.open_sweep("study").spiketrains({"input.sigma": "200 pA"}))
    30
    """
    for name in {*(set or ())}.intersection(vary):
        raise TcnetError(f"{name} is both set and varied. Keep one of the two.")
    simulation = swept(
        model,
        inputs,
        seed,
        input_seed,
        set,
        freeze,
        check,
        duration=duration,
        dt=dt,
        precision=precision,
        path=path,
        lead_in=lead_in,
    )
    if isinstance(simulation, ScriptSimulation):
        population = simulation.sole_population if population is None else population
        simulate_arguments = script_arguments(simulation)
    folder = Path(out).absolute()
    plan = _make_plan(simulation, folder, vary, sobol, repeats, trials, seed, input_seed)
    asked = default_measures(plan, bool(simulation.control)) if measures is None else measures
    scoring = Scoring.of(plan, population, cells, window)
    scoring = scoring.with_measures(asked, plan).with_settings(settings)
    if scoring.driven:
        simulation.check_control()
    arguments = list(simulate_arguments) or plain_arguments(plan)
    store = Store(folder, plan, scoring, [versions()], arguments, simulation.control)
    if isinstance(simulation, Simulation) and not simulation.is_cell:
        store.network = network_as_toml(simulation.name, simulation.network)
    if progress:
        size = f"{plan.space.size} points x {trials}"
        # A script's constants can change its duration.
        size += " trials" if plan.is_script else f" x {simulation.duration:g} s"
        size += " and a control" * bool(scoring.driven)
        print(f"{simulation.name}: {size} on the {simulation.engine}.", file=sys.stderr)
    if isinstance(simulation, ScriptSimulation):
        real = [axis.name for axis in plan.space.axes if (axis.values % 1).any()]
        simulation = simulation.with_fractions(real)
    if dry_run:
        if check:
            warn("A dry run neither runs nor times the check.")
        return rehearse(store, simulation, workers, scheduler, overwrite)
    with filled(store, simulation, workers, scheduler, overwrite, progress) as (store, simulated):
        _tell_what_scores_hold(store, simulation)
        _tell_of_idle_constants(store)
        result = write_outputs(store, simulated)
    if check and isinstance(simulation, Simulation):
        found = check_points(simulation, plan, result.diverged, workers, progress)
        result.check = tell_unless_it_agrees(found)
    return result


def swept(
    model: Sweepable,
    inputs: Inputs,
    seed: int,
    input_seed: int | None,
    values: Mapping[str, QuantityLike] | None,
    freeze: str | Sequence[str],
    check: bool,
    *,
    duration: QuantityLike | None,
    dt: QuantityLike | None,
    precision: str | None,
    path: str,
    lead_in: QuantityLike | None,
) -> Swept:
    """The cell, network or script that the arguments of `simulate` stand for."""
    if not (isinstance(model, ScriptSimulation) or is_script(model)):
        return Simulation.of(
            with_values(cast(Simulated, model), values, freeze),
            inputs,
            duration=duration,
            dt=dt,
            precision=precision,
            path=path,
            lead_in=lead_in,
        )
    refuse_options(
        inputs=inputs,
        duration=duration,
        dt=dt,
        precision=precision,
        lead_in=lead_in,
        path=None if path == "auto" else path,
        check=check or None,
    )
    if not isinstance(model, ScriptSimulation):
        model = ScriptSimulation.of(model, seed, values, freeze)
    model.check_input_seed(input_seed)
    return model


def _make_plan(
    simulation: Swept,
    folder: Path,
    vary: Vary,
    sobol: int | None,
    repeats: int,
    trials: int,
    seed: int,
    input_seed: int | None,
) -> SweepPlan:
    """The plan of a sweep, with every mistake that can be found before it runs refused."""
    if not (populations := spiking(simulation)):
        raise TcnetError(
            f"{simulation.name} never spikes, so there is nothing to map. Use simulate."
        )
    trials, points = simulation.check_trials(trials), count_points(vary, sobol, repeats)
    if not (folder / MANIFEST).exists():
        refuse_if_hopeless(folder, points, trials * sum(populations.values()), simulation.duration)
    first = checked_seed(seed) if input_seed is None else checked_seed(input_seed, "The input seed")
    checked_seed(first + repeats - 1, "The last input seed")
    space = Space(make_axes(vary, sobol, simulation.parameters), first, int(repeats))
    if isinstance(simulation, Simulation):
        for axis in space.axes:
            for end in axis.values.argmin(), axis.values.argmax():
                _ = simulation.replace(space.values(0) | {axis.name: axis.value(int(end))}).circuit
    elif repeats > 1 and not simulation.control:
        raise TcnetError(
            f"{option('repeats')} draws a frozen input anew, and nothing here is frozen. Add "
            f"{option('freeze')}, or run more trials."
        )
    return SweepPlan.of(simulation, space, trials, checked_seed(seed))


def _tell_of_idle_constants(store: Store) -> None:
    """Warn of a script's constant whose values all build the same network."""
    space = store.plan.space
    if not store.plan.is_script:
        return
    chunks = map(store.read_chunk, range(space.size))
    networks = np.reshape([chunk and chunk.network for chunk in chunks], space.shape)
    for axis in space.axes:
        along = list(space.sizes).index(axis.dimension)
        if len(axis.values) > 1 and (networks == networks.take([0], along)).all():
            message = (
                f"All values of {axis.name} give the very same network. The script does not use "
                "it before its last run, or puts another value in its place."
            )
            warn(message)


def _tell_what_scores_hold(store: Store, simulation: Swept) -> None:
    """Warn of scores that are high for a reason other than the input."""
    names = [
        each.base
        for each in map(store.scoring.column, store.scoring.measures)
        if each.kind == "agreement"
    ]
    if not names:
        return
    if not store.scoring.driven:
        frozen = f"{option('freeze', 'NAME')} for" if store.plan.is_script else "a frozen input and"
        remedy = f"map {names[0]}{DRIVEN}" if simulation.control else f"add {frozen} a control"
        message = (
            "Simulated trials share their starting state, and these scores count that as "
            f"reliability: {remedy} to see what the input drives."
        )
        warn(message)
    population, has_spikes = store.scoring.population, False
    for chunk in filter(None, map(store.read_chunk, store.chunk_files())):
        if chunk.trials_differ(population):
            return
        has_spikes |= bool(chunk.times[population].size)
    if has_spikes:
        with_noise = f", with {either(command_line='--noise', python='with_noise')}"
        message = (
            "All trials of each point are identical, so their reliability says nothing. "
            f"Add noise{'' if store.plan.is_script else with_noise}."
        )
        warn(message)
