"""`explain`: the model as it is, both sides of each parameter, equal rates, and the ranges."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import numpy as np

from tcnet.engine.check import tell_unless_it_agrees
from tcnet.engine.followers import Followers
from tcnet.engine.options import ModelOrScript, SimulationOptions, simulation_of
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.runnable import Runnable
from tcnet.errors import DivergenceError, TcnetError, option, unknown, warn, whole_number
from tcnet.explanation import sentences, sobol
from tcnet.explanation.changes import Change, Varied, changes_of, switched_off, within_ranges
from tcnet.explanation.cost import cost_of
from tcnet.explanation.effects import lead_of_largest, ranked_effects
from tcnet.explanation.equal_rate import match_rates
from tcnet.explanation.figure import TOP_PARAMETERS
from tcnet.explanation.folder import keeping, place_of_work
from tcnet.explanation.original import checked_original, warn_of_gaps
from tcnet.explanation.results import Explanation
from tcnet.explanation.stages import Setting, Stage, Stages
from tcnet.explanation.statistics import SIGNIFICANCE, mean_of
from tcnet.files import PathLike, reading
from tcnet.inputs.stimulus import Inputs
from tcnet.model import definition_of
from tcnet.network.connectivity import Cells
from tcnet.sweeps.columns import DRIVEN, FIRING
from tcnet.sweeps.cost import Cost
from tcnet.sweeps.filling import Filling
from tcnet.sweeps.parameter_space import INPUT_SEED, Space, first_values
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.progress import ProgressLike, progress_for
from tcnet.sweeps.running import Machines
from tcnet.sweeps.scoring import Scoring
from tcnet.sweeps.study import Study
from tcnet.units import QuantityLike
from tcnet.windows import Window, tell_if_part_of_a_shift

if TYPE_CHECKING:
    from tcnet.measures.catalogue import OwnMeasure, Settings
    from tcnet.sweeps.cluster import Scheduler

_DURATION, _SAMPLES = "5 s", 256
# Strong noise can make one trial in many thousands diverge, whatever the parameters.
_MOST_SHARE_LOST = 0.02
_MOST_REPEATS = 10_000


class _ExplainOptions(TypedDict, total=False):
    """The keywords of `explain` that do not decide what it returns, for editors."""

    vary: Varied
    measure: "str | OwnMeasure"
    settings: "Settings | None"
    out: PathLike | None
    current: str | None
    sobol: int | None
    repeats: int
    trials: int
    duration: QuantityLike | None
    seed: int
    input_seed: int | None
    population: str | None
    cells: Cells
    window: Window
    dt: QuantityLike | None
    precision: str | None
    path: str
    lead_in: QuantityLike | None
    set: Mapping[str, QuantityLike] | None
    freeze: str | Sequence[str]
    script_args: Sequence[object]
    noise: QuantityLike | None
    noise_tau: QuantityLike
    target: str | None
    check: bool
    workers: int | None
    scheduler: "Scheduler | None"
    overwrite: bool
    progress: ProgressLike


@overload
def explain(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_ExplainOptions],
) -> Explanation: ...
@overload
def explain(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    dry_run: Literal[True],
    **options: Unpack[_ExplainOptions],
) -> Cost: ...
def explain(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    vary: Varied = None,
    measure: "str | OwnMeasure" = "schreiber",
    settings: "Settings | None" = None,
    out: PathLike | None = None,
    current: str | None = None,
    sobol: int | None = None,
    repeats: int = 10,
    trials: int = 16,
    duration: QuantityLike | None = None,
    seed: int = 0,
    input_seed: int | None = None,
    population: str | None = None,
    cells: Cells = None,
    window: Window = None,
    dt: QuantityLike | None = None,
    precision: str | None = None,
    path: str = "auto",
    lead_in: QuantityLike | None = None,
    set: Mapping[str, QuantityLike] | None = None,
    freeze: str | Sequence[str] = (),
    script_args: Sequence[object] = (),
    noise: QuantityLike | None = None,
    noise_tau: QuantityLike = "5 ms",
    target: str | None = None,
    check: bool = False,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    overwrite: bool = False,
    dry_run: bool = False,
    progress: ProgressLike = True,
) -> Explanation | Cost:
    """Find which parameters decide how reliably a cell follows its input.

    The effect of a parameter is the change in the driven score between two of its values. Both
    values meet the same noise and the same input. Most parameters also move the firing rate, and
    the rate moves every score. So each effect is measured again, with a steady current that brings
    the cell back to its original rate.

    The model needs noise, so that its trials differ, and a frozen input to follow.

    Parameters
    ----------
    model : Model, Network, str, path or function
        A cell, a network or a Brian2 script, as in ``simulate``.
    inputs : stimulus or list of stimuli, optional
        What a single cell receives, as in ``simulate``.
    vary : str, list of str or dict, optional
        The parameters to try. By default tcnet tries every conductance, synaptic strength, size of
        noise, spike-triggered jump and input strength that is not 0. A parameter that is only named
        is doubled, from 1/√2 to √2 times its value. In a dict, it can have one value to compare
        with its own, two values to compare, or a ``Range`` with no count. A range compares its two
        ends, and also gives Sobol indices.
    measure : str or function
        The measure whose driven score is explained: its name, or your own function as in
        ``reliability``.
    settings : dict, optional
        Other time scales or rules for some measures, such as ``{"schreiber": {"sigma": "2 ms"}}``.
        The names are the keywords of each measure's function.
    out : str or path, optional
        A folder for the tables, the figure and the spikes. The same call then resumes work that was
        interrupted. By default nothing is kept on disk.
    current : str, optional
        The parameter that is adjusted to restore the rate. By default it is the cell's steady
        current, such as ``I_app``.
    sobol : int, optional
        The size of the Sobol sample over the ranges, which must be a power of two. By default it is
        256. With k ranges, k + 3 times as many points are run.
    repeats : int
        The number of sets of trials, at least 3. Each has its own noise and its own draw of the
        input. The intervals come from their scatter, so more repeats make them narrower.
    trials : int
        The number of trials in each repeat.
    duration : quantity, optional
        The length of each trial. By default it is 5 s.
    seed : int
        Decides the noise. It also decides the random stimuli, unless there is an ``input_seed``.
    input_seed : int, optional
        Decides the random stimuli of the first repeat. By default it equals ``seed``.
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
    lead_in : quantity, optional
        Time to simulate before time 0, which is neither kept nor scored. A step, a ramp, pulses or
        a periodic train need it to have a control.
    set : dict, optional
        Other values for some parameters, by name. For a script these are its top-level constants,
        and for a function its arguments. A value can be a rule, as in ``sweep``.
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
    check : bool
        Also check at a finer step that the spikes of the unchanged model hold, as in ``simulate``.
    workers : int, optional
        The number of cores to use, by default all. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a Dask client. By default all runs on this machine.
    overwrite : bool
        Begin afresh. What tcnet has put in ``out`` is replaced once the new answer is found.
    dry_run : bool
        Only estimate the time and the disk space that the work needs.
    progress : bool or function
        Whether to show progress on stderr. A function is called instead, with the number of points
        of the present stage that are done and the number in all.

    Returns
    -------
    Explanation or Cost
        The answer in sentences, with each parameter's effect. Print it to read it. A dry run
        returns an estimate instead, with ``seconds`` and ``disk_bytes``.

    Raises
    ------
    TcnetError
        If there is nothing to explain: the model has no noise or no frozen input, or the cell is
        silent, or its input does not drive it.

    See Also
    --------
    tcnet.sweep : Map the scores over a grid of values.

    Examples
    --------
    More noise makes a cell less reliable, even when its rate is held the same.

    >>> import tcnet
    >>> cell = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
    >>> signal = tcnet.FilteredNoise("0 pA", "100 pA")
    >>> found = tcnet.explain(cell, signal, vary="sigma_intrinsic", repeats=5, duration="2 s")
    >>> noise = found.effects["sigma_intrinsic"]
    >>> noise.is_significant, noise.effect < 0, noise.at_equal_rate < 0
    (True, True, True)
    """
    options = SimulationOptions(
        duration=duration,
        usual_duration=_DURATION,
        dt=dt,
        precision=precision,
        path=path,
        lead_in=lead_in,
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
    firsts = first_values(vary) if isinstance(vary, Mapping) else {}
    simulation, followers = simulation_of(model, inputs, options, firsts)
    if not simulation.scorable:
        raise TcnetError(f"{simulation.name} never spikes, so it has no reliability to explain.")
    simulation.check_control()
    changes = changes_of(simulation, followers, vary)
    untried = [] if vary else switched_off(simulation, followers)
    seed, input_seed = options.seeds
    repeats = whole_number(repeats, "The number of repeats", 3, _MOST_REPEATS)
    checked_seed(input_seed + repeats, "The last input seed")
    trials = simulation.check_trials(whole_number(trials, "The number of trials", 2))
    space = Space((), input_seed, repeats, INPUT_SEED, followers)
    plan = SweepPlan.of(simulation, space, trials, seed)
    population = simulation.default_population if population is None else population
    scoring = _driven(Scoring.of(plan, population, cells, window), plan, measure, settings)
    simulation, current = _with_current(simulation, followers, scoring.population, current)
    question = _Question(changes, current, untried, _design(changes, sobol))
    stages = Stages(
        _starting_point(Study(simulation, plan, scoring), question),
        Filling(Machines(workers, scheduler), progress_for(progress)),
        None if out is None else Path(out).absolute(),
    )
    size = f"{repeats} repeats of {trials} trials of {simulation.duration:g} s"
    stages.how.progress.say(f"{simulation.name}: {size}, on the {simulation.engine}.")
    known = _known_stages(stages, question)
    if dry_run:
        return cost_of(place_of_work(stages, known, overwrite), known, overwrite)
    with reading(model), keeping(stages, known, overwrite) as stages:
        result = _explained(stages, known, question)
        if check:
            found = stages.original.simulation.check_accuracy(seed, input_seed, workers)
            result = replace(result, check=tell_unless_it_agrees(found))
        if out is not None:
            result.save(out)
    return result


@dataclass(frozen=True)
class _Question:
    """What is to be tried."""

    changes: Sequence[Change]
    # The parameter that restores the rate.
    current: str | None
    # The parameters that would have been tried if they were not 0.
    switched_off: Sequence[str]
    # The Sobol design over the changes that have a range, if any has.
    shares: np.ndarray | None

    @property
    def sides(self) -> list[Setting]:
        return [side for change in self.changes for side in change.sides]

    @property
    def ranged(self) -> list[Change]:
        return [change for change in self.changes if change.span]


def _driven(
    scoring: Scoring, plan: SweepPlan, measure: "str | OwnMeasure", settings: "Settings | None"
) -> Scoring:
    """Scoring by the driven score of one measure, and by nothing else."""
    from tcnet.measures.catalogue import MEASURES

    if isinstance(measure, str):
        if (measure := measure.removesuffix(DRIVEN)) not in MEASURES:
            raise unknown("measure", measure, MEASURES)
    elif not callable(measure):
        raise TcnetError(f"Give one measure, by its name or as a function; got {measure!r}.")
    scoring = scoring.with_measures(measure, plan).with_settings(settings)
    (name,) = scoring.measures
    if scoring.measure(name).strength:
        raise TcnetError(
            f"{name} is a width, and has no driven score to explain. Choose another measure, such "
            "as schreiber with a short sigma."
        )
    return replace(scoring, measures=[name + DRIVEN, FIRING])


def _with_current(
    simulation: Runnable, followers: Followers, population: str, current: str | None
) -> tuple[Runnable, str | None]:
    """The steady current that was named or found, and a model that has it."""
    if current is None:
        simulation, current = simulation.with_steady_current(population)
    elif current not in simulation.parameters.keys() - simulation.per_cell_parameters:
        raise unknown("steady current", current, simulation.parameters.keys() - {current})
    if current in followers.bound:
        raise TcnetError(
            f"{current} restores the rate, and its rule would undo that. Let the rule start from "
            f"its own value, as in {current} + ..., or name another with {option('current')}."
        )
    return simulation, current


def _starting_point(study: Study, question: _Question) -> Study:
    """The model from which the changes start: within their ranges, and known to take each side."""
    simulation, space = study.simulation, study.plan.space
    followers = space.followers
    real = {change.name for change in question.changes} | followers.rules.keys()
    if question.current:
        real.add(question.current)
    simulation = simulation.ready_for(list(map(followers.applied, question.sides)), real)
    if moved := within_ranges({**simulation.parameters, **followers.values}, question.changes):
        simulation = simulation.replace(followers.applied(moved))
        space = replace(space, followers=followers.moved_to(moved))
    return Study(simulation, replace(study.plan, space=space), study.scoring)


def _design(changes: Sequence[Change], samples: int | None) -> np.ndarray | None:
    ranges = sum(bool(change.span) for change in changes)
    if samples is not None and not ranges:
        raise TcnetError(
            "A Sobol sample fills ranges, and there is none. Give a parameter a range."
        )
    return sobol.design(ranges, _SAMPLES if samples is None else samples) if ranges else None


def _known_stages(stages: Stages, question: _Question) -> list[Stage]:
    """Those that depend on no result: the model as it is, the sides, and any ranges."""
    known = [
        Stage("original", stages.study([{}]), has_rasters=True),
        Stage("sides", stages.study(question.sides), has_rasters=True),
    ]
    if question.shares is not None:
        settings = sobol.settings_of(question.ranged, question.shares)
        known.append(stages.derived("ranges", settings, repeats=1))
    return known


def _explained(stages: Stages, known: Sequence[Stage], question: _Question) -> Explanation:
    simulation, scoring = stages.original.simulation, stages.original.scoring
    plan, changes, current = stages.original.plan, question.changes, question.current
    if simulation.control_shifts_a_stimulus:
        tell_if_part_of_a_shift((scoring.start, scoring.stop), simulation.duration)
    original = checked_original(stages, known[0])
    names = [change.name for change in changes]
    sides = stages.run(known[1], f"Both sides of {', '.join(names)}:")
    equal = match_rates(stages, current, original, question.sides, sides)
    effects = ranked_effects(changes, sides, equal, dict(_gates(simulation, names)))
    warn_of_gaps(changes, sides)
    over_ranges = sobol.Sensitivity()
    if question.shares is not None:
        ranged = [change.name for change in question.ranged]
        over_ranges = _over_ranges(stages, known[2], ranged, question.shares)
    both_sides = {name: sides[2 * k : 2 * k + 2] for k, name in enumerate(names)}
    ranked = [name for name, effect in effects.items() if not effect.reason]
    has_clear_first = (
        len(ranked) > 1
        and lead_of_largest(both_sides[ranked[0]], both_sides[ranked[1]]).p_value < SIGNIFICANCE
    )
    driven, measure = mean_of(original.driven), _in_words(scoring)
    opening = sentences.opening(_subject(plan, scoring), measure, driven, original)
    return Explanation(
        summary=sentences.summary(
            opening, effects, has_clear_first, over_ranges, question.switched_off, current
        ),
        model=simulation.name,
        measure=measure,
        driven=driven.value,
        driven_ci=driven.ci,
        rate_hz=original.rate,
        trials=plan.trials,
        repeats=plan.space.repeats,
        effects=effects,
        current=current,
        indices=over_ranges.indices,
        null_level=over_ranges.null_level,
        interactions=over_ranges.interactions,
        _rasters={
            name: [side.raster for side in both_sides[name] if side.raster]
            for name in ranked[:TOP_PARAMETERS]
        },
    )


def _over_ranges(
    stages: Stages, stage: Stage, names: Sequence[str], shares: np.ndarray
) -> sobol.Sensitivity:
    """The Sobol indices, without the few samples that may have diverged."""
    sample = stages.run(stage, f"Over the ranges of {', '.join(names)}:")
    scores = np.reshape([each.driven for each in sample], shares[:, 0].shape)
    diverged = [k for k, each in enumerate(sample) if each.diverged]
    lost = np.unique(np.array(diverged, int) % scores.shape[1])
    if diverged:
        place = stage.study.plan.space.in_words(diverged[0])
        first = f"At {place}, {sample[diverged[0]].diverged}."
        if len(lost) > _MOST_SHARE_LOST * scores.shape[1]:
            raise DivergenceError(
                f"{len(diverged)} points diverged. {first} Sobol indices need the whole of each "
                f"range: narrow the ranges, or shorten the step with {option('dt')}."
            )
        message = (
            f"{first} The indices leave out {len(lost)} of {scores.shape[1]} samples for that."
        )
        warn(message)
    # SciPy needs a power of two, so other samples stand in for those.
    kept = np.resize(np.delete(np.arange(scores.shape[1]), lost), scores.shape[1])
    return sobol.sensitivity(names, shares[..., kept], scores[:, kept])


def _gates(simulation: Runnable, names: Sequence[str]) -> Iterator[tuple[str, Mapping[str, str]]]:
    """The time scale and the feedback sign of the gates that each conductance scales."""
    from tcnet.analysis.gating import gates

    for prefix, model in simulation.models.items():
        if not any(prefix + key in names for key in definition_of(model).values):
            continue
        # An integrate-and-fire cell has none.
        with suppress(TcnetError):
            found = [gate for gate in gates(model).values() if gate.feedback]
            for conductance in {gate.conductance for gate in found}:
                own = (gate for gate in found if gate.conductance == conductance)
                yield f"{prefix}{conductance}", {g.name: f"{g.timescale} {g.feedback}" for g in own}


def _subject(plan: SweepPlan, scoring: Scoring) -> str:
    """Whose spikes are scored, as the start of a sentence."""
    size, count = plan.populations[scoring.population], len(scoring.cells)
    if plan.is_cell:
        return plan.name
    if size == 1:
        return f"In {plan.name}, {scoring.population}"
    if count == 1:
        return f"In {plan.name}, cell {scoring.cells[0]} of {scoring.population}"
    return f"In {plan.name}, the average of {count} cells of {scoring.population}"


def _in_words(scoring: Scoring) -> str:
    measure = scoring.measure(scoring.driven[0])
    settings = ", ".join(f"{key} = {measure.in_words(key)}" for key in measure.settings)
    return f"{scoring.driven[0]} with {settings}" if settings else scoring.driven[0]
