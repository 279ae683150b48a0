"""A lone cell by SciPy's LSODA, for where Brian2's rk4 is unstable or is the user's own."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from tcnet.engine.run.trials import Outcome, Trial
from tcnet.inputs.currents import Knots, sampled
from tcnet.inputs.draws import draw_waveform
from tcnet.model.equations.functions import opaque_functions
from tcnet.model.equations.parsing import CONSTANT_OVER_DT, UNLESS_REFRACTORY
from tcnet.model.equations.symbolic import symbolic
from tcnet.model.equations.unit_checks import TIME
from tcnet.model.starting_state import AT_TIME_ZERO, starting_state
from tcnet.network.circuit import Circuit

# Python is slow, so the solver gives up after about half a minute.
_MOST_EVALUATIONS = 1_500_000
# A longer step could pass over a brief crossing of the threshold.
_LONGEST_STEP = 2e-4
_ON_FLOATS: dict[str, Callable[..., float]] = {
    "Exp": lambda x: math.exp(min(x, 700)),
    "Linoid": lambda z: z / math.expm1(min(z, 700)) if z else 1.0,
    "Less": lambda a, b: float(a < b),
    "Select": lambda condition, yes, no: yes if condition else no,
}


class _GaveUpError(Exception):
    """The solver failed, or has had its time."""


class _Break(NamedTuple):
    """A time at which the solver must stop: a jump of a waveform, or an input spike."""

    time: float
    weight: float = 0.0
    on_spike: Callable[[], None] | None = None


def can_solve(circuit: Circuit) -> bool:
    """Whether the circuit is one cell, with nothing that has a meaning only on a grid of steps."""
    group, *others = circuit.groups.values()
    is_stepwise = any(CONSTANT_OVER_DT in e.flags for e in group.system.declared)
    is_stepwise |= bool(group.system.used & {"dt", "timestep"})
    is_driven_from_outside = all(link.source in circuit.sources for link in circuit.pathways)
    return group.size == 1 and is_driven_from_outside and not (others or is_stepwise)


def solve(trial: Trial, accuracy: float) -> Outcome | None:
    """The trial at this relative accuracy, or None if the solver cannot finish it."""
    try:
        with np.errstate(all="ignore"):
            return _SolvedCell(trial, accuracy).outcome()
    except (_GaveUpError, ArithmeticError, ValueError):
        return None


class _SolvedCell:
    """Integrates from one event to the next: a spike, its end, an input spike or a jump."""

    def __init__(self, trial: Trial, accuracy: float) -> None:
        self.trial, self.accuracy, self.circuit = trial, accuracy, trial.simulation.circuit
        ((self.name, group),) = self.circuit.groups.items()
        self.system = system = group.system
        self.model = model = symbolic(system)
        known = group.values | group.start
        known = AT_TIME_ZERO | known | starting_state(system, known) | {"weight": 1.0}
        # The differential variables come first, so that the solver's state is a slice.
        self.names = list(dict.fromkeys([*model.rates, *known]))
        self.places = {name: k for k, name in enumerate(self.names)}
        self.values = [float(np.ravel(known[name])[0]) for name in self.names]
        self.size = len(model.rates)
        self.free_rates = self._compiled(list(model.rates.values()))
        is_held = [UNLESS_REFRACTORY in system.equations[name].flags for name in model.rates]
        self.held = np.array(is_held)
        self.waveforms: list[tuple[int, Knots]] = [
            (
                self.places[self.circuit.stimulus_variables[each.target, each.onto]],
                draw_waveform(each.waveform, trial.draw(name)),
            )
            for name, each in self.circuit.injections.items()
        ]
        self.evaluations, self.until = 0, 0.0

    def outcome(self) -> Outcome:
        simulation, system = self.trial.simulation, self.system
        end = simulation.lead_in + simulation.duration
        threshold = self._compiled([self.model.margin(system.threshold or "0 > 1")])
        recovery, reset = self._compiled([self._recovery()]), self._statements(system.resets)
        period = simulation.record_dt
        grid = period * np.arange(round(simulation.lead_in / period), math.ceil(end / period))
        probed = self._compiled([self.model.of(probe.variable) for probe in self.circuit.probes])
        traces: list[Sequence[float]] = []
        spikes, now, is_ready = list[float](), 0.0, self.places["not_refractory"]
        for until, weight, on_spike in [*self._breaks(end), _Break(end)]:
            self.until = until
            while now < self.until:
                margin = threshold if self.values[is_ready] else recovery
                due = grid[len(traces) : np.searchsorted(grid, self.until)]
                now, has_crossed, states = self._advance(now, margin, due)
                traces += [probed(*state) for state in states]
                if has_crossed and self.values[is_ready]:
                    spikes.append(now)
                    self.values[self.places["lastspike"]] = now
                    reset()
                    self.values[is_ready] = float(not (system.refractory or system.rearm))
                elif has_crossed:
                    self.values[is_ready] = 1.0
            if on_spike:
                self.values[self.places["weight"]] = weight
                on_spike()
        times = np.array(spikes) - simulation.lead_in
        trains = {self.name: [times[times >= 0]]} if system.threshold else {}
        return Outcome(self.trial, trains, traces=[np.array(traces)] if self.circuit.probes else [])

    def _recovery(self) -> Expr:
        """Positive once the cell can fire again."""
        system, model = self.system, self.model
        if system.refractory and system.scope.of(system.refractory) == TIME:
            return Symbol("t") - Symbol("lastspike") - model.of(system.refractory)
        return model.margin(system.rearm or f"not ({system.refractory or '0 > 1'})")

    def _breaks(self, end: float) -> list[_Break]:
        """Each input spike with its weight and its effect, and each jump of a waveform."""
        jumps: set[float] = set()
        for _, (times, _) in self.waveforms:
            jumps.update([times[0]], times[1:][np.diff(times) == 0])
        found = [_Break(time) for time in jumps]
        for link in self.circuit.pathways:
            trains = self.circuit.sources[link.source].spikes(self.trial.draw(link.source))
            effect = self._statements([dict(self.system.ports)[link.port]])
            for pre, weight, delay in zip(link.pre, link.weight, link.delay, strict=True):
                found += [_Break(time + delay, weight, effect) for time in trains[pre]]
        return sorted((each for each in found if each.time < end), key=lambda each: each.time)

    def _advance(
        self, now: float, margin: Callable[..., Sequence[float]], due: np.ndarray
    ) -> tuple[float, bool, list[list[float]]]:
        """Go on until `margin` is positive or the next break, with the values at the times due."""
        from scipy.integrate import solve_ivp

        start = np.array(self.values[: self.size])
        if margin(*self._at(now, start))[0] > 0:
            return now, True, []
        if self.until - now < 1e-12:
            return self.until, False, [self._at(now, start)] * len(due)
        is_moving = ~self.held | bool(self.values[self.places["not_refractory"]])

        def rates(time: float, state: np.ndarray) -> np.ndarray:
            return is_moving * np.array(self.free_rates(*self._at(time, state)))

        def crossing(time: float, state: np.ndarray) -> float:
            return margin(*self._at(time, state))[0]

        vars(crossing).update(terminal=True, direction=1)
        is_traced = bool(self.circuit.probes)
        # Variables in SI units differ by many orders of size, and some start at 0.
        scale = np.maximum(np.abs(start), np.abs(rates(now, start)) * 1e-5)
        solution = solve_ivp(
            rates,
            (now, self.until),
            start,
            "LSODA",
            events=crossing,
            dense_output=is_traced,
            rtol=self.accuracy,
            atol=self.accuracy * np.maximum(1e-3 * scale, 1e-12),
            max_step=_LONGEST_STEP,
        )
        if not solution.success or not np.isfinite(solution.y[:, -1]).all():
            raise _GaveUpError
        now = float(solution.t[-1])
        states = [self._at(t, solution.sol(t)) for t in due[due < now]] if is_traced else []
        self.values = self._at(now, solution.y[:, -1])
        return now, solution.status == 1, states

    def _at(self, time: float, state: np.ndarray) -> list[float]:
        """All values, for a time and a state of the differential variables."""
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            raise _GaveUpError
        values = state.tolist() + self.values[self.size :]
        values[self.places["t"]] = time
        for place, _ in self.waveforms:
            values[place] = 0.0
        # At a break, a waveform still has its value from before the jump.
        before = np.asarray(min(time, math.nextafter(self.until, 0)))
        for place, knots in self.waveforms:
            values[place] += float(sampled(knots, before))
        return values

    def _statements(self, codes: Sequence[str]) -> Callable[[], None]:
        effects = self.model.effects(codes, "")
        new_values = self._compiled(list(effects.values()))

        def run() -> None:
            is_free = self.values[self.places["not_refractory"]]
            for name, value in zip(effects, new_values(*self.values), strict=True):
                equation = self.system.equations[name]
                if is_free or UNLESS_REFRACTORY not in equation.flags:
                    kept = math.trunc(value) if equation.type == "integer" else value
                    self.values[self.places[name]] = float(kept)

        return run

    def _compiled(self, expressions: list[Expr]) -> Callable[..., Sequence[float]]:
        """A function of all values. On plain floats it is ten times as fast as with NumPy."""
        arguments = sympy.symbols(f"_a:{len(self.names)}")
        numbered = dict(zip(map(Symbol, self.names), arguments, strict=True))
        functions = {name: kind.numpy for name, kind in opaque_functions().items()} | _ON_FLOATS
        renamed = [sympy.sympify(each).xreplace(numbered) for each in expressions]
        return sympy.lambdify(arguments, renamed, [functions, "math"], cse=True, docstring_limit=0)
