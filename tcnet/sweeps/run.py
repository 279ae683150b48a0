"""`sweep`: checking what was asked, and seeing it through."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

from tcnet.engine.check import tell_unless_it_agrees
from tcnet.engine.followers import Followers
from tcnet.engine.options import RECORD_DT, ModelOrScript, SimulationOptions, simulation_of
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.runnable import Runnable
from tcnet.errors import TcnetError, either, option, warn
from tcnet.files import PathLike, check_output_folder, reading
from tcnet.inputs.stimulus import Inputs
from tcnet.io.parameter_sets import ParameterSets, ParameterSetsLike
from tcnet.network.connectivity import Cells
from tcnet.sweeps.caveats import tell_of_high_rates, tell_what_a_map_hides
from tcnet.sweeps.check import check_study
from tcnet.sweeps.cost import Cost, refuse_if_hopeless
from tcnet.sweeps.earlier_simulator import accept_if_spikes_hold
from tcnet.sweeps.filling import Filling, cost_of_filling, up_to_date
from tcnet.sweeps.parameter_space import (
    Space,
    Vary,
    axes_of_sets,
    count_points,
    first_values,
    make_axes,
)
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.progress import ProgressLike, progress_for
from tcnet.sweeps.results import Sweep, write_outputs
from tcnet.sweeps.running import Machines
from tcnet.sweeps.scoring import Scoring, default_measures
from tcnet.sweeps.storage import MANIFEST, Store
from tcnet.sweeps.study import Study
from tcnet.units import QuantityLike, Value
from tcnet.windows import Window

if TYPE_CHECKING:
    from tcnet.measures.catalogue import Settings
    from tcnet.sweeps.cluster import Scheduler
    from tcnet.sweeps.scoring import Measures


class _Options(TypedDict, total=False):
    """The keywords of `sweep` that do not decide what it returns, for editors and type checkers."""

    vary: Vary | None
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
    progress: ProgressLike
    settings: "Settings | None"
    lead_in: QuantityLike | None
    simulate_arguments: Sequence[str]
    check: bool
    set: Mapping[str, QuantityLike] | None
    freeze: str | Sequence[str]
    script_args: Sequence[object]
    noise: QuantityLike | None
    noise_tau: QuantityLike
    target: str | None
    parameter_sets: ParameterSetsLike | None
    record: str | Sequence[str]
    record_dt: QuantityLike


@overload
def sweep(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    out: PathLike,
    dry_run: Literal[False] = False,
    **options: Unpack[_Options],
) -> Sweep: ...
@overload
def sweep(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    out: PathLike,
    dry_run: Literal[True],
    **options: Unpack[_Options],
) -> Cost: ...
def sweep(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    vary: Vary | None = None,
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
    progress: ProgressLike = True,
    settings: "Settings | None" = None,
    lead_in: QuantityLike | None = None,
    simulate_arguments: Sequence[str] = (),
    check: bool = False,
    set: Mapping[str, QuantityLike] | None = None,
    freeze: str | Sequence[str] = (),
    script_args: Sequence[object] = (),
    noise: QuantityLike | None = None,
    noise_tau: QuantityLike = "5 ms",
    target: str | None = None,
    parameter_sets: ParameterSetsLike | None = None,
    record: str | Sequence[str] = (),
    record_dt: QuantityLike = RECORD_DT,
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
    vary : dict, optional
        A list of values or a ``Range`` for each parameter to vary. All combinations are run.
        Parameters have names such as ``"g_L"`` and ``"input.rate"``, or ``"relay.g_T"`` in a
        network. Those of a script are its top-level constants. A name of your own, such as
        ``"dose"``, can be varied if a rule in ``set`` follows it.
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
        Begin afresh. The sweep that is in ``out`` is replaced once the new one is finished.
    dry_run : bool
        Write nothing, and only estimate the time and the disk space that the sweep needs.
    progress : bool or function
        Whether to show progress on stderr. A function is called instead, with the number of points
        that are done and the number in all.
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
        and for a function its arguments. A value can be a rule that follows what is varied, such as
        ``"10nS*(1 - dose)"``. A rule that names its own parameter starts from the value that the
        model or the parameter set gives it: ``{"g_KL": "g_KL*(1 - dose)"}``.
    freeze : str or list of str
        The groups or inputs of a script that draw the same random numbers on every trial. A
        ``TimedArray`` or a ``SpikeGeneratorGroup`` is shifted in time for the control.
    script_args : list of str
        A script's own arguments, which it finds in ``sys.argv``.
    noise : quantity, optional
        The standard deviation of a noise current to add, which differs between trials. It becomes
        the parameter ``sigma_intrinsic``.
    noise_tau : quantity
        The correlation time of that noise.
    target : str, optional
        The group of a script that gets that noise, if it has several.
    parameter_sets : str, path, DataFrame or dict of arrays, optional
        A table with a cell in each row, as in ``simulate``. Each row is run at all combinations of
        what ``vary`` has.
    record : str or list of str
        The variables whose traces are kept too, as in ``simulate``. ``Sweep.signals`` reads them.
    record_dt : quantity
        The time between recorded samples.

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
    options = SimulationOptions(
        duration=duration,
        dt=dt,
        precision=precision,
        path=path,
        lead_in=lead_in,
        record=record,
        record_dt=record_dt,
        set=set,
        freeze=freeze,
        script_args=script_args,
        noise=noise,
        noise_tau=noise_tau,
        target=target,
        seed=seed,
        input_seed=input_seed,
        check=check,
    )
    varied = _Varied.of(vary, parameter_sets, sobol, repeats)
    folder = Path(out).absolute()
    check_output_folder(folder)
    simulation, followers = simulation_of(model, inputs, options, varied.first_values)
    options.check_not_set(varied.first_values, followers)
    if not simulation.scorable:
        raise TcnetError(
            f"{simulation.name} never spikes, so there is nothing to map. Use simulate."
        )
    trials = simulation.check_trials(trials)
    if not (folder / MANIFEST).exists():
        trains = trials * sum(simulation.scorable.values())
        refuse_if_hopeless(folder, varied.points, trains, simulation.duration)
    simulation.check_input_seeds(seed, input_seed, repeats)
    space = varied.space(simulation, followers, first_input_seed=options.seeds[1])
    plan = SweepPlan.of(simulation, space, trials, options.seeds[0])
    if record:
        plan = plan.recording(simulation, [record] if isinstance(record, str) else record)
    population = simulation.default_population if population is None else population
    asked = default_measures(plan, bool(simulation.control)) if measures is None else measures
    scoring = Scoring.of(plan, population, cells, window)
    scoring = scoring.with_measures(asked, plan).with_settings(settings)
    if scoring.driven:
        simulation.check_control()
    study = Study(_ready_for(simulation, space), plan, scoring)
    how = Filling(
        Machines(workers, scheduler),
        progress_for(progress),
        overwrite,
        on_spikes=partial(tell_of_high_rates, study),
        # Not before the first scores, since it could deadlock with the loading of Numba.
        meanwhile=partial(importlib.import_module, "tcnet.plots.maps"),
    )
    with reading(model, parameter_sets):
        return _run(study, Store.of(folder, study, simulate_arguments), how, dry_run, check)


def _run(study: Study, store: Store, how: Filling, dry_run: bool, check: bool) -> Sweep | Cost:
    how.progress.say(_announcement(study))
    if dry_run:
        if check:
            warn("A dry run neither runs nor times the check.")
        return cost_of_filling(store, study.simulation, how)
    if not how.overwrite:
        accept_if_spikes_hold(store, study, how.machines.cores_here)
    with up_to_date(store, study.simulation, how) as (store, simulated):
        tell_what_a_map_hides(store)
        result = write_outputs(store, simulated)
    if check:
        found = check_study(study, result.diverged, how.machines.workers, how.progress)
        result.check = tell_unless_it_agrees(found)
    return result


def _announcement(study: Study) -> str:
    simulation, plan = study.simulation, study.plan
    size = f"{plan.space.size} points x {plan.trials}"
    # A script's constants can change its duration.
    size += " trials" if plan.is_script else f" x {simulation.duration:g} s"
    if study.scoring.driven:
        size += " and a control"
    return f"{simulation.name}: {size} on the {simulation.engine}."


@dataclass(frozen=True)
class _Varied:
    """What the user asks to vary, checked as far as it can be without the model."""

    vary: Vary
    sets: ParameterSets | None
    sobol: int | None
    repeats: int
    points: int

    @classmethod
    def of(
        cls, vary: Vary | None, table: ParameterSetsLike | None, sobol: int | None, repeats: int
    ) -> "_Varied":
        sets = None if table is None else ParameterSets.read(table)
        vary = {} if vary is None else vary
        if not isinstance(vary, Mapping) or not (vary or sets):
            example = either(
                command_line="--vary g_L=0:0.6:12",
                python='vary={"g_L": tcnet.Range("0 mS/cm2", "0.6 mS/cm2", 12)}',
            )
            raise TcnetError(
                f"Say what to vary, as in {example}, or give {option('parameter_sets')}."
            )
        if sets and (twice := [name for name in vary if name in sets.columns]):
            raise TcnetError(
                f"{twice[0]} is varied, and has a column in the parameter sets too. Keep one, or "
                f"scale each cell's own value by a rule such as {twice[0]}*(1 - dose)."
            )
        points = count_points(vary, sobol, repeats) * (len(sets) if sets else 1)
        return cls(vary, sets, sobol, int(repeats), points)

    @property
    def first_values(self) -> dict[str, QuantityLike]:
        return {**(self.sets.row(0) if self.sets else {}), **first_values(self.vary)}

    def space(self, simulation: Runnable, followers: Followers, first_input_seed: int) -> Space:
        checked_seed(first_input_seed + self.repeats - 1, "The last input seed")
        known = simulation.parameters | {name: followers.values[name] for name in followers.extras}
        axes, labels = make_axes(self.vary, self.sobol, known), {}
        if self.sets:
            axes, labels = (*axes_of_sets(self.sets.fitted_to(known)), *axes), {**self.sets.labels}
        return Space(axes, first_input_seed, self.repeats, followers=followers, labels=labels)


def _ready_for(simulation: Runnable, space: Space) -> Runnable:
    """The simulation, after the ends of each parameter's range have been tried for mistakes."""
    first = space.values(0)
    ends: list[Mapping[str, Value]] = [
        space.followers.applied(first | {axis.name: axis.value(int(end))})
        for axis in space.axes
        for end in (axis.values.argmin(), axis.values.argmax())
    ]
    real = {axis.name for axis in space.axes if (axis.values % 1).any()}
    # A rule that is undefined at some point is better found now than after hours of work.
    followed = space.followed(range(0, space.size, space.repeats))
    real |= {name for name, values in followed.items() if (values % 1).any()}
    return simulation.ready_for(ends, real)
