"""`explain`: the model as it is, both sides of each parameter, equal rates, and the ranges."""

import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import numpy as np

from tcnet.engine.check import check_simulation, tell_unless_it_agrees
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.scripts.script import is_script
from tcnet.engine.scripts.simulation import ScriptSimulation
from tcnet.engine.simulation import Simulation
from tcnet.errors import (
    DivergenceError,
    TcnetError,
    option,
    unknown,
    warn,
    whole_number,
)
from tcnet.explanation import sentences, sobol
from tcnet.explanation.candidates import differing_between_cells, with_steady_current
from tcnet.explanation.changes import Change, Varied, changes_of, switched_off, within_ranges
from tcnet.explanation.cost import cost_of
from tcnet.explanation.effects import lead_of_largest, ranked_effects
from tcnet.explanation.equal_rate import match_rates
from tcnet.explanation.figure import TOP_PARAMETERS, Raster
from tcnet.explanation.original import checked_original, warn_of_gaps
from tcnet.explanation.results import Explanation
from tcnet.explanation.stages import Stages, first_repeat
from tcnet.explanation.statistics import SIGNIFICANCE, mean_of
from tcnet.files import PathLike
from tcnet.inputs.stimulus import Inputs
from tcnet.network.connectivity import Cells
from tcnet.network.elements import Population
from tcnet.sweeps.columns import DRIVEN, FIRING
from tcnet.sweeps.cost import Cost
from tcnet.sweeps.parameter_space import INPUT_SEED, Space
from tcnet.sweeps.plan import SweepPlan, Swept, spiking
from tcnet.sweeps.run import Sweepable, swept
from tcnet.sweeps.scoring import Scoring
from tcnet.sweeps.storage import Store, sole_writer
from tcnet.units import QuantityLike
from tcnet.windows import Window, tell_if_part_of_a_shift

if TYPE_CHECKING:
    from tcnet.measures.catalogue import OwnMeasure, Settings
    from tcnet.sweeps.cluster import Scheduler

_DURATION, _SAMPLES = "5 s", 256
# Strong noise can make one trial in many thousands diverge, whatever the parameters.
_MOST_SHARE_LOST = 0.02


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
    check: bool
    workers: int | None
    scheduler: "Scheduler | None"
    overwrite: bool
    progress: bool


@overload
def explain(
    model: Sweepable,
    inputs: Inputs = None,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_ExplainOptions],
) -> Explanation: ...
@overload
def explain(
    model: Sweepable,
    inputs: Inputs = None,
    *,
    dry_run: Literal[True],
    **options: Unpack[_ExplainOptions],
) -> Cost: ...
def explain(
    model: Sweepable,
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
    check: bool = False,
    workers: int | None = None,
    scheduler: "Scheduler | None" = None,
    overwrite: bool = False,
    dry_run: bool = False,
    progress: bool = True,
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
        and for a function its arguments.
    freeze : str or list of str
        The groups or inputs of a script that draw the same random numbers on every trial.
    check : bool
        Also check at a finer step that the spikes of the unchanged model hold, as in ``simulate``.
    workers : int, optional
        The number of cores to use, by default all. The result does not depend on it.
    scheduler : str or distributed.Client, optional
        The address of a Dask scheduler, or a Dask client. By default all runs on this machine.
    overwrite : bool
        Discard the trials that are in ``out``, and begin afresh.
    dry_run : bool
        Only estimate the time and the disk space that the work needs.
    progress : bool
        Whether to show progress on stderr.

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
    if not (isinstance(model, ScriptSimulation) or is_script(model)):
        duration = _DURATION if duration is None else duration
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
    if not spiking(simulation):
        raise TcnetError(f"{simulation.name} never spikes, so it has no reliability to explain.")
    simulation.check_control()
    changes = changes_of(simulation, vary)
    off = [] if vary else switched_off(simulation)
    if isinstance(simulation, ScriptSimulation):
        population = simulation.sole_population if population is None else population
    first = checked_seed(seed) if input_seed is None else checked_seed(input_seed, "The input seed")
    checked_seed(first + whole_number(repeats, "The number of repeats", 3), "The last input seed")
    trials = simulation.check_trials(whole_number(trials, "The number of trials", 2))
    plan = SweepPlan.of(
        simulation, Space((), first, repeats, INPUT_SEED), trials, checked_seed(seed)
    )
    scoring = _driven(Scoring.of(plan, population, cells, window), plan, measure, settings)
    simulation, current = _prepared(simulation, changes, scoring.population, current)
    shares = _design(changes, sobol)
    with ExitStack() as stack:
        place = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        stages = Stages(
            simulation, plan, scoring, Path(place).absolute(), workers, scheduler, progress
        )
        if progress:
            size = f"{repeats} repeats of {trials} trials of {simulation.duration:g} s"
            print(f"{simulation.name}: {size}, on the {simulation.engine}.", file=sys.stderr)
        stores = _stores(stages, changes, shares)
        if dry_run:
            return cost_of(stages, stores, overwrite)
        stack.enter_context(sole_writer(stages.folder))
        if overwrite:
            stages.clear()
        result = _explained(stages, [s.continued() for s in stores], changes, shares, current, off)
    if check and isinstance(simulation, Simulation):
        found = check_simulation(simulation, plan.seed, first, workers)
        result = replace(result, check=tell_unless_it_agrees(found))
    if out is not None:
        result.save(out)
    return result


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


def _prepared(
    simulation: Swept, changes: Sequence[Change], population: str, current: str | None
) -> tuple[Swept, str | None]:
    """The model from which the changes start, and its steady current."""
    if current is None:
        simulation, current = with_steady_current(simulation, population)
    elif current not in simulation.parameters.keys() - differing_between_cells(simulation):
        raise unknown("steady current", current, simulation.parameters.keys() - {current})
    if isinstance(simulation, ScriptSimulation):
        names = [change.name for change in changes] + [current] * bool(current)
        simulation = simulation.with_fractions(list(filter(None, names)))
    else:
        for side in (side for change in changes for side in change.sides):
            _ = simulation.replace(side).circuit
    moved = within_ranges(simulation, changes)
    return simulation.replace(moved) if moved else simulation, current


def _design(changes: Sequence[Change], samples: int | None) -> np.ndarray | None:
    ranges = sum(bool(change.span) for change in changes)
    if samples is not None and not ranges:
        raise TcnetError(
            "A Sobol sample fills ranges, and there is none. Give a parameter a range."
        )
    return sobol.design(ranges, _SAMPLES if samples is None else samples) if ranges else None


def _stores(stages: Stages, changes: Sequence[Change], shares: np.ndarray | None) -> list[Store]:
    """The stages that are known before any has run."""
    sides = [side for change in changes for side in change.sides]
    stores = [stages.store("original", [{}]), stages.store("sides", sides)]
    if shares is not None:
        settings = sobol.settings_of([change for change in changes if change.span], shares)
        stores.append(stages.store("ranges", settings, repeats=1, is_derived=True))
    return stores


def _explained(
    stages: Stages,
    stores: Sequence[Store],
    changes: Sequence[Change],
    shares: np.ndarray | None,
    current: str | None,
    off: Sequence[str],
) -> Explanation:
    simulation, scoring, plan = stages.simulation, stages.scoring, stages.plan
    if isinstance(simulation, Simulation) and simulation.control_shifts_a_stimulus:
        tell_if_part_of_a_shift((scoring.start, scoring.stop), simulation.duration)
    original = checked_original(stages, stores[0])
    names = [change.name for change in changes]
    sides = stages.run(stores[1], f"Both sides of {', '.join(names)}:")
    settings = [side for change in changes for side in change.sides]
    equal = match_rates(stages, current, original, settings, sides)
    effects = ranked_effects(changes, sides, equal, dict(_gates(simulation, names)))
    warn_of_gaps(changes, sides)
    over_ranges = sobol.Sensitivity()
    if shares is not None:
        over_ranges = _over_ranges(stages, stores[2], [c.name for c in changes if c.span], shares)
    ranked = [2 * names.index(name) for name, each in effects.items() if not each.reason]
    pairs = [sides[k : k + 2] for k in ranked]
    has_clear_first = len(pairs) > 1 and lead_of_largest(*pairs[:2]).p_value < SIGNIFICANCE
    rasters = {names[k // 2]: _rasters(stores[1], k) for k in ranked[:TOP_PARAMETERS]}
    driven, measure = mean_of(original.driven), _in_words(scoring)
    opening = sentences.opening(_subject(plan, scoring), measure, driven, original)
    summary = sentences.summary(opening, effects, has_clear_first, over_ranges, off, current)
    return Explanation(
        summary,
        simulation.name,
        measure,
        driven.value,
        driven.ci,
        original.rate,
        plan.trials,
        plan.space.repeats,
        effects,
        current,
        over_ranges.indices,
        over_ranges.null_level,
        over_ranges.interactions,
        None,
        rasters,
    )


def _over_ranges(
    stages: Stages, store: Store, names: Sequence[str], shares: np.ndarray
) -> sobol.Sensitivity:
    sample = stages.run(store, f"Over the ranges of {', '.join(names)}:")
    scores = np.reshape([each.driven for each in sample], shares[:, 0].shape)
    diverged = [k for k, each in enumerate(sample) if each.diverged]
    lost = np.unique(np.array(diverged, int) % scores.shape[1])
    if diverged:
        first = f"At {store.plan.space.in_words(diverged[0])}, {sample[diverged[0]].diverged}."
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


def _gates(simulation: Swept, names: Sequence[str]) -> Iterator[tuple[str, Mapping[str, str]]]:
    """The time scale and the feedback sign of the gates that each conductance scales."""
    from tcnet.analysis.gating import gates

    if isinstance(simulation, ScriptSimulation):
        return
    for owner, population in simulation.network.of(Population).items():
        prefix = "" if simulation.is_cell else f"{owner}."
        if not any(prefix + key in names for key in population.parameters()):
            continue
        # An integrate-and-fire cell has none.
        with suppress(TcnetError):
            found = [gate for gate in gates(population.model).values() if gate.feedback]
            for conductance in {gate.conductance for gate in found}:
                own = (gate for gate in found if gate.conductance == conductance)
                yield f"{prefix}{conductance}", {g.name: f"{g.timescale} {g.feedback}" for g in own}


def _rasters(store: Store, first_side: int) -> list[Raster]:
    rasters = []
    for chunk, place in (first_repeat(store, first_side + k) for k in range(2)):
        scoring = store.scoring.fitted_to(chunk, store.plan)
        trains = chunk.trains(scoring.population, place, scoring.cells[0])
        rasters.append(Raster(trains, (scoring.start, scoring.stop)))
    return rasters


def _subject(plan: SweepPlan, scoring: Scoring) -> str:
    size, count = plan.populations[scoring.population], len(scoring.cells)
    if plan.is_cell:
        return plan.name
    if count == 1:
        return f"In {plan.name}, {f'cell {scoring.cells[0]} of ' * (size > 1)}{scoring.population}"
    return f"In {plan.name}, the average of {count} cells of {scoring.population}"


def _in_words(scoring: Scoring) -> str:
    measure = scoring.measure(scoring.driven[0])
    settings = ", ".join(f"{key} = {measure.in_words(key)}" for key in measure.settings)
    return f"{scoring.driven[0]} with {settings}" if settings else scoring.driven[0]
