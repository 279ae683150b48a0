"""Firing under constant currents, from the engine: many currents at once, and f-I curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tcnet.analysis.bursts import BURSTING, SILENT, describe_train, shortest_pause
from tcnet.analysis.dynamics import Dynamics, ModelLike, NotApplicable, Span
from tcnet.engine.build.plan import needed
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.simulation import CELL, Simulation
from tcnet.errors import whole_number
from tcnet.model import Model, defined_by
from tcnet.model.equations.symbolic import symbolic
from tcnet.model.starting_state import State
from tcnet.units import QuantityLike, Value, positive_si

# A run lasts this many of the slowest time constant, within limits in seconds.
_TIME_CONSTANTS, _SHORTEST, _LONGEST = 20, 2.0, 30.0
# The share of a run that is left for transients.
_SETTLING = 0.4
_PATIENCE = 4


@dataclass(frozen=True)
class SteadyFiring:
    """What a cell settled to under one current, in SI units. A diverged run has a NaN rate."""

    current: float
    outcome: Outcome
    rate: float = math.nan
    pattern: str = "diverged"
    v_range: tuple[float, float] = (math.nan, math.nan)
    # The longest interval, as a share of the time that was watched.
    longest_wait: float = math.nan
    # There were spikes, but too few cycles to tell a slow rhythm from a transient.
    in_doubt: bool = False

    @property
    def fires(self) -> bool:
        return self.rate > 0

    @property
    def state(self) -> dict[str, float] | None:
        """Where it ended, for the next run to start from."""
        final = self.outcome.final[CELL]
        return None if self.outcome.diverged else {k: float(x[0]) for k, x in final.items()}

    def is_like(self, other: "SteadyFiring") -> bool:
        """Whether both seem to be on the same attractor."""
        apart = np.abs(np.subtract(self.v_range, other.v_range)) > 0.005
        rates_differ = abs(self.rate - other.rate) > 0.25 * max(self.rate, other.rate)
        return self.pattern == other.pattern and not (rates_differ or apart.any())


@dataclass(frozen=True)
class FIBranch:
    """The steady firing at each current, in one direction. NaN marks a run that diverged.

    Attributes
    ----------
    rate_hz : numpy.ndarray
        The firing rate.
    pattern : tuple of str
        ``"silent"``, ``"tonic"``, ``"bursting"`` or ``"diverged"``.
    v_min_mV, v_max_mV : numpy.ndarray
        The lowest and the highest voltage. A cell with a reset has no action potential, so its
        highest voltage is NaN.
    """

    rate_hz: np.ndarray
    pattern: tuple[str, ...]
    v_min_mV: np.ndarray
    v_max_mV: np.ndarray


@dataclass(frozen=True)
class FICurves:
    """The firing rate against the current, on the way up and on the way down.

    Attributes
    ----------
    parameter, unit : str
        The name of the parameter that was stepped, and its unit.
    currents : numpy.ndarray
        Its values, in rising order.
    up, down : FIBranch
        The firing that was met on each way. Both are in the order of ``currents``.
    """

    parameter: str
    unit: str
    currents: np.ndarray = field(repr=False)
    up: FIBranch = field(repr=False)
    down: FIBranch = field(repr=False)


def fi_curves(
    model: ModelLike,
    currents: Span,
    *,
    steps: int = 41,
    duration: QuantityLike | None = None,
    parameter: str | None = None,
) -> FICurves:
    """Measure the steady firing rate at each of many constant currents, without noise.

    The current is stepped up and then down, and each run starts where the last one ended. The two
    curves differ where the cell is bistable. The first 40 % of each run is discarded, and firing
    counts only if it lasts to the end.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    currents : str or pair of quantities
        The lowest and the highest current, such as ``"0:20"``. A bare number in text takes the unit
        of the model file.
    steps : int
        The number of evenly spaced currents.
    duration : quantity, optional
        The length of the run at each current. By default it is 20 times the model's slowest time
        constant, but from 2 to 30 s. A rhythm too slow for it gets a run four times as long.
    parameter : str, optional
        Another parameter to step, in place of the applied current.

    Returns
    -------
    FICurves
        It has the rising ``currents``, in ``unit``, and the branches ``up`` and ``down``. Each
        branch has the ``rate_hz``, ``pattern``, ``v_min_mV`` and ``v_max_mV`` at each current. The
        rate is NaN where a run diverged.

    Examples
    --------
    >>> import tcnet
    >>> curves = tcnet.analysis.fi_curves("lif", "0.1nA:0.6nA", steps=3)
    >>> curves.up.rate_hz.round().tolist()
    [0.0, 59.0, 123.0]
    """
    clamp = CurrentClamp(Dynamics(model), duration, parameter)
    low, high = clamp.dynamics.span(clamp.name, currents)
    values = np.linspace(low, high, whole_number(steps, "steps", 2, 100_000))
    up, down = _carry_both_ways(clamp, values)
    if all(response.outcome.diverged for response in up):
        up[0].outcome.check()
    unit = clamp.dynamics.unit(clamp.name)
    return FICurves(clamp.name, unit.text, values / unit.scale, _branch(up), _branch(down))


class CurrentClamp:
    """Runs a cell without noise, at many currents in one batch."""

    def __init__(
        self, dynamics: Dynamics, duration: QuantityLike | None = None, parameter: str | None = None
    ) -> None:
        if not dynamics.system.threshold:
            if dynamics.potentials:
                # A potential has spikes by default, unless it is not clear which one is meant.
                dynamics.require_voltage()
            raise NotApplicable(
                f"{dynamics.name} has no spikes. If it should, give it a threshold under [spike]."
            )
        self.dynamics, self.name = dynamics, parameter or dynamics.current
        dynamics.check_parameter(self.name)
        if duration is None:
            self.duration = _default_duration(dynamics)
        else:
            self.duration = positive_si(duration, "s", "The duration")

    def run(
        self,
        currents: Sequence[float] | np.ndarray,
        states: Sequence[dict[str, float] | None],
        patient: bool = False,
        record: bool = False,
    ) -> list[SteadyFiring]:
        """The response to each current from each state, where None is the model's own start.

        A `patient` run is several times longer. One follows wherever a short run left doubt.
        """
        responses = self._run(currents, states, _PATIENCE if patient else 1, record)
        if doubtful := [k for k, r in enumerate(responses) if r.in_doubt and not patient]:
            ends = [responses[k].state for k in doubtful]
            again = self._run([currents[k] for k in doubtful], ends, _PATIENCE, record)
            for k, response in zip(doubtful, again, strict=True):
                responses[k] = response
        return responses

    def _run(
        self,
        currents: Sequence[float] | np.ndarray,
        states: Sequence[dict[str, float] | None],
        longer: float,
        record: bool,
    ) -> list[SteadyFiring]:
        trials = []
        for current, state in zip(currents, states, strict=True):
            moved = {k: Value(x, self.dynamics.unit(k)) for k, x in (state or {}).items()}
            applied = {self.name: Value(float(current), self.dynamics.unit(self.name))}
            changed = self.dynamics.definition.with_values(applied).with_start(moved)
            model = defined_by(Model, changed)
            # Rounding would act as noise near a bifurcation, hence double precision.
            simulation = Simulation.of(
                model,
                duration=f"{self.duration * longer!r} s",
                precision="double",
                record=self.dynamics.voltage or () if record else (),
            )
            trials.append(Trial(simulation))
        return list(map(_steady_firing, map(float, currents), run_trials(trials)))


def _carry_both_ways(clamp: CurrentClamp, currents: np.ndarray) -> list[list[SteadyFiring]]:
    """The responses on the way up and on the way down, both in the order of `currents`.

    All currents run at once, each from where its neighbour last ended. A run is repeated if that
    neighbour has since changed its behaviour, which ends as a sweep one by one would, but sooner.
    """
    count = len(currents)
    first = clamp.run(currents, [None] * count, record=True)
    found = {(way, k): first[k] for way in (1, -1) for k in range(count)}
    changed = list(found)
    while due := [(way, k + way) for way, k in changed if 0 <= k + way < count]:
        states = [found[way, k - way].state for way, k in due]
        fresh = clamp.run([currents[k] for _, k in due], states, record=True)
        changed = [key for key, new in zip(due, fresh, strict=True) if not new.is_like(found[key])]
        found.update(zip(due, fresh, strict=True))
    return [[found[way, k] for k in range(count)] for way in (1, -1)]


def _default_duration(dynamics: Dynamics) -> float:
    """A run's length, from the slowest variable that acts on the cell at these values."""
    zeros = frozenset(n for n, x in dynamics.definition.values.items() if x.si == 0)
    acting = needed(symbolic(dynamics.system, zeros), ())
    state: State = {"t": 0.0, **dict.fromkeys(dynamics.variables, 0.0), **dynamics.start}
    if dynamics.voltage:
        state[dynamics.voltage] = np.linspace(-0.08, -0.04, 9)
    slopes = np.diagonal(dynamics.jacobian(state), axis1=-2, axis2=-1)
    others = [k for k, n in enumerate(dynamics.variables) if n in acting and n != dynamics.voltage]
    decays = -slopes[..., others][slopes[..., others] < 0]
    wanted = _TIME_CONSTANTS / decays.min(initial=math.inf)
    return float(np.ceil(np.clip(wanted, _SHORTEST, _LONGEST).round(6)))


def _steady_firing(current: float, outcome: Outcome) -> SteadyFiring:
    """The rate and the pattern after the transient. Bursts are counted in whole cycles."""
    stop = outcome.trial.simulation.duration
    if outcome.diverged:
        return SteadyFiring(current, outcome)
    start, times, v_range = _SETTLING * stop, outcome.spikes[CELL][0], SteadyFiring.v_range
    for trace in outcome.traces:
        late = trace[int(_SETTLING * len(trace)) :]
        # Samples meet the upstroke of a cell with a reset at arbitrary heights.
        has_peak = not outcome.trial.simulation.circuit.groups[CELL].system.resets
        v_range = float(late.min()), float(late.max()) if has_peak else math.nan
    # The trace has served, and many responses are kept.
    outcome.traces.clear()
    times = times[times >= start]
    intervals = np.diff(times)
    # A train that stops well before the end was a transient.
    if not intervals.size or stop - times[-1] > 1.5 * intervals.max():
        return SteadyFiring(current, outcome, 0.0, SILENT, v_range, in_doubt=times.size > 0)
    pattern = describe_train(times, start, stop).pattern
    cycles = np.flatnonzero(intervals > shortest_pause(intervals)) + 1
    if pattern != BURSTING:
        cycles = np.arange(len(times))
    wait = max(intervals.max(), times[0] - start)
    # After one burst or a late start, the intervals say nothing of the silence around them.
    in_doubt = len(cycles) < 2 or wait > 1.5 * intervals.max()
    if in_doubt:
        rate = len(times) / (stop - start)
    else:
        rate = float((cycles[-1] - cycles[0]) / (times[cycles[-1]] - times[cycles[0]]))
    return SteadyFiring(current, outcome, rate, pattern, v_range, wait / (stop - start), in_doubt)


def _branch(responses: Sequence[SteadyFiring]) -> FIBranch:
    low, high = np.array([response.v_range for response in responses]).T * 1e3
    rates = np.array([response.rate for response in responses])
    return FIBranch(rates, tuple(response.pattern for response in responses), low, high)
