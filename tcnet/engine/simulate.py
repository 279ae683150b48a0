"""`simulate`: repeated trials of a cell, a network or a script, returned as Neo objects."""

import importlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tcnet.engine.check import tell_unless_it_agrees, with_advice
from tcnet.engine.followers import Followers
from tcnet.engine.notes import notes_on_rates
from tcnet.engine.options import RECORD_DT, ModelOrScript, SimulationOptions, simulation_of
from tcnet.engine.points import Point, check_points, run_points
from tcnet.engine.results import as_run
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome
from tcnet.engine.runnable import Runnable
from tcnet.engine.simulation import checked_trials
from tcnet.errors import DivergenceError, TcnetError, warn
from tcnet.inputs.stimulus import Inputs
from tcnet.io.accuracy import Check
from tcnet.io.parameter_sets import ParameterSets, ParameterSetsLike
from tcnet.units import QuantityLike

if TYPE_CHECKING:
    from tcnet.io.run import Run

_MOST_SAMPLES = 1e9
# For each point, the outcome of each trial.
_Outcomes = list[list[Outcome[Runnable]]]


def simulate(
    model: ModelOrScript,
    inputs: Inputs = None,
    *,
    duration: QuantityLike | None = None,
    trials: int = 1,
    seed: int = 0,
    input_seed: int | None = None,
    record: str | Sequence[str] = (),
    record_dt: QuantityLike = RECORD_DT,
    dt: QuantityLike | None = None,
    precision: str | None = None,
    path: str = "auto",
    workers: int | None = None,
    control: bool = False,
    lead_in: QuantityLike | None = None,
    check: bool = False,
    set: Mapping[str, QuantityLike] | None = None,
    freeze: str | Sequence[str] = (),
    parameter_sets: ParameterSetsLike | None = None,
    script_args: Sequence[object] = (),
    noise: QuantityLike | None = None,
    noise_tau: QuantityLike = "5 ms",
    target: str | None = None,
) -> "Run":
    """Run repeated trials of a cell, a network or a Brian2 script.

    The model is compiled to C++ the first time that it runs, which takes some seconds. Later runs
    reuse that build.

    Parameters
    ----------
    model : Model, Network, str, path or function
        A cell or a network, or its name in the catalogue, or its file. It can also be the path of a
        Brian2 script, or a function that builds and runs a Brian2 network. Those two bring their
        own inputs, duration and step.
    inputs : stimulus or list of stimuli, optional
        What a single cell receives, such as ``FrozenPoisson("70 Hz")``. Stimuli can be added with
        ``+``. A network gets its inputs from ``Network.stimulate`` instead.
    duration : quantity, optional
        The length of each trial. By default it is 1 s.
    trials : int
        The number of trials. The noise of a trial depends only on ``seed`` and on the trial's
        number, so asking for more trials leaves the first ones as they were.
    seed : int
        Decides the noise. It also decides the random stimuli, unless there is an ``input_seed``.
    input_seed : int, optional
        Decides the random stimuli. By default it equals ``seed``.
    record : str or list of str
        The variables or named expressions to record, such as ``"v"``, or ``"relay.v"`` in a
        network. Spikes are always recorded. A script has its own monitors, so for a script this
        names the values to keep from its end, such as ``"S.w"``.
    record_dt : quantity
        The time between recorded samples. It is rounded to a whole number of steps.
    dt : quantity, optional
        The integration step. By default it is 0.025 ms on the tuned path. On the untuned path it is
        0.01 ms, or 0.005 ms for a model with noise.
    precision : {"single", "double"}, optional
        The precision of the arithmetic. By default it is single on the tuned path if noise swamps
        the rounding in every cell, and double otherwise.
    path : {"auto", "tuned", "untuned"}
        The tuned path is tcnet's own fast integrator, and the untuned path is Brian2's. ``"auto"``
        takes the tuned path wherever that can run the model.
    workers : int, optional
        The number of cores to use, by default all. The result does not depend on it.
    control : bool
        Also run a control for each trial. It has the same start and the same noise, but its own
        copy of the frozen input. ``reliability`` can then tell how much of the reliability the
        input drives.
    lead_in : quantity, optional
        Time to simulate before time 0, which is neither kept nor scored. A step, a ramp, pulses or
        a periodic train need it to have a control.
    check : bool
        Also repeat a sample without noise, at a finer step and by another solver. The run's
        ``check`` then says whether the spikes hold, and you get a warning if they do not.
    set : dict, optional
        Other values for some parameters, by name. For a script these are its top-level constants,
        and for a function its arguments. A value can be a rule that follows other parameters, or
        names of your own: ``{"g_KL": "10nS*(1 - dose)", "dose": 0.5}``.
    freeze : str or list of str
        The groups or inputs of a script that draw the same random numbers on every trial. A
        ``TimedArray`` or a ``SpikeGeneratorGroup`` is shifted in time for the control.
    parameter_sets : str, path, DataFrame or dict of arrays, optional
        A table with a cell in each row, or its CSV file. A title has a parameter's name and unit,
        such as ``"g_L (nS)"``. Row k is cell k of the run, and has the spikes that it would have if
        it were simulated alone. In a network or a script, its cells are those of ``"relay[k]"``.
    script_args : list of str
        A script's own arguments, which it finds in ``sys.argv``.
    noise : quantity, optional
        The standard deviation of a noise current to add, which differs between trials. It becomes
        the parameter ``sigma_intrinsic``.
    noise_tau : quantity
        The correlation time of that noise.
    target : str, optional
        The group of a script that gets that noise, if it has several.

    Returns
    -------
    Run
        A ``neo.Block`` with a segment for each trial. Its ``spiketrains`` are in ms, and its
        ``control`` holds the trials of the control.

    Raises
    ------
    TcnetError
        If an argument is wrong, or if a control is asked for and the trials share no input.
    DivergenceError
        If any trial diverges.

    See Also
    --------
    tcnet.reliability : Score the trials.
    tcnet.sweep : Run trials at many parameter values.

    Examples
    --------
    A step of current makes a cell without noise fire regularly. The times are in ms.

    >>> import tcnet
    >>> run = tcnet.simulate("lif", tcnet.Step("0.3 nA"), duration="100 ms")
    >>> run.spiketrains[0].magnitude.round().tolist()
    [22.0, 44.0, 66.0, 88.0]

    Here a noisy cell gets the same fluctuating current on 20 trials, and a control is run too.

    >>> cell = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
    >>> signal = tcnet.FilteredNoise("0 pA", "100 pA")
    >>> run = tcnet.simulate(cell, signal, trials=20, seed=1, control=True)
    >>> len(run.spiketrains), len(run.control.spiketrains)
    (20, 20)

    Each row of a table of parameter sets is a cell.

    >>> cells = {"I_app (nA)": [0.1, 0.3, 0.5]}
    >>> run = tcnet.simulate("lif", tcnet.Step("0 nA"), parameter_sets=cells, duration="100 ms")
    >>> [len(run.trains(cell=k)[0]) for k in range(3)]
    [0, 4, 9]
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
    sets = None if parameter_sets is None else ParameterSets.read(parameter_sets)
    simulation, followers = simulation_of(model, inputs, options, sets.row(0) if sets else None)
    points = [Point(simulation, range(simulation.check_trials(trials)), *options.seeds)]
    if sets:
        options.check_not_set(sets.columns, followers)
        sets = sets.fitted_to(simulation.parameters | dict(followers.values))
        points = _points_of_sets(points[0], sets, followers)
    for note in simulation.notes_on_trials(len(points[0].trials)):
        warn(note)
    if control:
        simulation.check_control()
    outcomes, controls = _outcomes(points, workers, control, check)
    run = as_run(simulation, outcomes, has_sets=bool(sets))
    if control:
        run.control = as_run(simulation, controls, has_sets=bool(sets))
        run.control.annotate(control=simulation.control)
    if check:
        run.check = tell_unless_it_agrees(_accuracy(points, outcomes, workers))
    for block in filter(None, (run, run.control)):
        if sets:
            block.annotate(parameter_sets=sets.as_text())
        if followers.rules:
            block.annotate(followers={**followers.to_json(), "used": _used(followers, points)})
    return run


def _used(followers: Followers, points: Sequence[Point]) -> dict[str, list[str]]:
    """The value that each follower has taken at each point."""
    values = [point.simulation.parameters for point in points]
    return {name: [str(each[name]) for each in values] for name in followers.rules}


def _points_of_sets(alone: Point, sets: ParameterSets, followers: Followers) -> list[Point]:
    """A point for each row. All meet the same noise and the same input, as those of a sweep do."""
    rows = [followers.applied(sets.row(k)) for k in range(len(sets))]
    real = {name for row in rows for name, value in row.items() if value.si % 1}
    simulation = alone.simulation.ready_for([], real)
    checked_trials(len(alone.trials), len(rows) * sum(simulation.scorable.values()))
    points = []
    for k, row in enumerate(rows):
        try:
            changed = simulation.replace(row).ready_for([{}], real)
        except TcnetError as error:
            raise TcnetError(f"In parameter set {k}: {error}") from None
        points.append(replace(alone, simulation=changed, label=f"parameter set {k}"))
    return points


def _outcomes(
    points: Sequence[Point], workers: int | None, control: bool, check: bool
) -> tuple[_Outcomes, _Outcomes]:
    """Those of the trials and of any control, or an error if they are not fit for a run."""
    _check_memory(points, control)
    with ThreadPoolExecutor(1) as pool:
        # Neo loads while this thread only waits.
        pool.submit(importlib.import_module, "tcnet.io.run")
        outcomes = run_points(points, Runner(), workers, traces=True)
    for point, of_point in zip(points, outcomes, strict=True):
        _check_divergence(point, of_point, workers, check)
    controls = []
    if control:
        controls = run_points(points, Runner(), workers, is_control=True, traces=True)
        for point, of_point in zip(points, controls, strict=True):
            _check_divergence(point, of_point, workers, check)
    _check_same_layout(points, outcomes)
    _tell_of_high_rates(points[0].simulation, outcomes + controls)
    return outcomes, controls


def _check_memory(points: Sequence[Point], control: bool) -> None:
    trials = len(points) * len(points[0].trials) * (2 if control else 1)
    samples = trials * points[0].simulation.samples_per_trial
    if samples > _MOST_SAMPLES:
        raise TcnetError(
            f"The recording would take {samples * 8e-9:.0f} GB. "
            "Record fewer trials, cells or variables, or use a longer record_dt."
        )


def _check_divergence(
    point: Point, outcomes: Sequence[Outcome[Runnable]], workers: int | None, check: bool
) -> None:
    checking = partial(point.simulation.check_accuracy, point.seed, point.input_seed, workers)
    try:
        with with_advice(checking if check else None):
            for outcome in outcomes:
                outcome.check()
    except DivergenceError as error:
        if not point.label:
            raise
        raise DivergenceError(
            f"In {point.label}: {error} A sweep marks the sets that diverge, and scores the rest."
        ) from None


def _check_same_layout(points: Sequence[Point], by_point: _Outcomes) -> None:
    """A script's constants can change its cells or its times, and a run has one set of those."""
    first = points[0].simulation
    layout = first.layout
    for point, outcomes in zip(points[1:], by_point[1:], strict=True):
        has_same_times = all(
            np.array_equal(times, other.sample_times[position])
            for one, other in zip(by_point[0], outcomes, strict=True)
            for position, times in one.sample_times.items()
            if position in other.sample_times
        )
        if point.simulation.layout != layout or not has_same_times:
            raise TcnetError(
                f"In {point.label}, {first.name} has other cells, monitors or times than in the "
                "first, so they do not fit in one run. A sweep takes such parameter sets."
            )


def _tell_of_high_rates(simulation: Runnable, by_point: _Outcomes) -> None:
    counts = {
        name: np.array(
            [[list(map(len, outcome.spikes[name])) for outcome in each] for each in by_point]
        ).swapaxes(1, 2)
        for name, cells in simulation.layout.populations.items()
        if not cells.is_input
    }
    for note in notes_on_rates(counts, simulation.duration):
        warn(note)


def _accuracy(points: Sequence[Point], by_point: _Outcomes, workers: int | None) -> Check:
    """The check of the one point, or of those with the fewest, the median and the most spikes."""
    first, *others = points
    if not others:
        return first.simulation.check_accuracy(first.seed, first.input_seed, workers)
    spikes = [
        sum(len(train) for cells in outcomes[0].spikes.values() for train in cells)
        for outcomes in by_point
    ]
    order = np.argsort(spikes, kind="stable")
    chosen = sorted({order[0], order[len(order) // 2], order[-1]})
    return check_points([points[k] for k in chosen], len(points), workers)
