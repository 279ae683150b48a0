"""`simulate`: repeated trials of a cell or a network, returned as Neo objects."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, cast

from tcnet.engine.check import check_simulation, tell_unless_it_agrees, with_advice
from tcnet.engine.notes import notes_on_rates
from tcnet.engine.results import as_run
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Outcome, Trial, checked_seed
from tcnet.engine.scripts.script import ScriptLike, is_script
from tcnet.engine.scripts.simulate import simulate_script
from tcnet.engine.scripts.simulation import ScriptSimulation, refuse_options
from tcnet.engine.simulation import Simulated, Simulation, with_values
from tcnet.errors import TcnetError, option, warn
from tcnet.inputs.stimulus import Inputs
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.units import QuantityLike, positive_si

if TYPE_CHECKING:
    from tcnet.io.run import Run

_MOST_SAMPLES = 1e9
_RECORD_DT = "0.1 ms"


def simulate(
    model: Simulated | ScriptLike,
    inputs: Inputs = None,
    *,
    duration: QuantityLike | None = None,
    trials: int = 1,
    seed: int = 0,
    input_seed: int | None = None,
    record: str | Sequence[str] = (),
    record_dt: QuantityLike = _RECORD_DT,
    dt: QuantityLike | None = None,
    precision: str | None = None,
    path: str = "auto",
    workers: int | None = None,
    control: bool = False,
    lead_in: QuantityLike | None = None,
    check: bool = False,
    set: Mapping[str, QuantityLike] | None = None,
    freeze: str | Sequence[str] = (),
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
        and for a function its arguments.
    freeze : str or list of str
        The groups or inputs of a script that draw the same random numbers on every trial.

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
    """
    if is_script(model):
        refuse_options(
            inputs=inputs,
            duration=duration,
            dt=dt,
            precision=precision,
            lead_in=lead_in,
            record_dt=None if record_dt is _RECORD_DT else record_dt,
            path=None if path == "auto" else path,
            check=check or None,
        )
        script = ScriptSimulation.of(model, seed, set, freeze, record)
        return simulate_script(script, trials, input_seed, workers, control)
    simulation = Simulation.of(
        with_values(cast(Simulated, model), set, freeze),
        inputs,
        duration=duration,
        dt=dt,
        record=record,
        record_dt=record_dt,
        precision=precision,
        path=path,
        lead_in=lead_in,
    )
    asked = positive_si(record_dt, "ms", "record_dt")
    if simulation.circuit.probes and not math.isclose(asked, simulation.record_dt, rel_tol=1e-6):
        message = (
            f"record_dt is rounded from {asked * 1e3:g} ms to {simulation.record_dt * 1e3:g} ms, "
            f"a whole number of steps. To keep it, choose a {option('dt')} that divides it."
        )
        warn(message)
    checking = partial(check_simulation, simulation, seed, input_seed, workers)
    with with_advice(checking if check else None):
        outcomes = run_checked(simulation, trials, seed, input_seed, workers, control)
    for note in notes_on_rates((outcome.spikes for outcome in outcomes), simulation.duration):
        warn(note)
    run = as_run(outcomes)
    if check:
        run.check = tell_unless_it_agrees(checking())
    return run


def run_checked(
    simulation: Simulation,
    trials: int,
    seed: int,
    input_seed: int | None,
    workers: int | None,
    control: bool = False,
) -> list[Outcome]:
    """The outcomes of trials 0, 1, ... and then of their controls, none of them diverged."""
    count = simulation.check_trials(trials)
    seed = checked_seed(seed)
    seeds = seed, seed if input_seed is None else checked_seed(input_seed, "The input seed")
    _tell_if_spikeless(simulation)
    if control:
        simulation.check_control()
    kinds = [False, True] if control else [False]
    traces = len(kinds) * count * sum(len(probe.cells) for probe in simulation.circuit.probes)
    samples = traces * (simulation.lead_in + simulation.duration) / simulation.record_dt
    if samples > _MOST_SAMPLES:
        raise TcnetError(
            f"The recording would take {samples * 8e-9:.0f} GB. "
            "Record fewer trials, cells or variables, or use a longer record_dt."
        )
    planned = [Trial(simulation, number, *seeds, kind) for kind in kinds for number in range(count)]
    return [outcome.check() for outcome in run_trials(planned, workers)]


def _tell_if_spikeless(simulation: Simulation) -> None:
    """A potential under another name than v gets no spike rule, and would seem to be silent."""
    for group in simulation.circuit.groups.values():
        system = group.system
        potentials = [name for name in system.stored if system.dimensions[name] == VOLTAGE]
        if potentials and not (system.threshold or group.is_terminal):
            message = (
                f"No spikes of {potentials[0]} are looked for. If it is the membrane potential, "
                "name it v, or give a threshold under [spike]."
            )
            warn(message)
