"""A case solved by SciPy's LSODA, from its strings as Python reads them. Nothing here is tcnet's.

Every connection keeps a state of its own, and the solver starts anew at each event.
"""

import math
import re
from collections import defaultdict, deque
from functools import partial
from operator import itemgetter

import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from engine.differential.cases import DURATION, TIMES, Result, quantity, renamed
from scipy.integrate import LSODA
from scipy.special import exprel

LANGUAGE = {
    **{name: float(unit) for name, unit in DEFAULT_UNITS.items()},
    **{name: value for name, value in vars(math).items() if not name.startswith("_")},
    "exprel": exprel,
    "arctan": math.atan,
    "sign": np.sign,
    "clip": lambda x, low, high: min(max(x, low), high),
}
# No threshold of the generator's is crossed twice within this time.
LONGEST_STEP = 1e-4
# What counts as small, for a variable in each unit.
SIZES = {"volt": 1e-3, "amp": 1e-12, "amp/meter**2": 1e-4, "mmolar": 1e-5, "second": 1e-3}
SIZES |= {"coulomb": 1e-13, "siemens": 1e-10}


class Equations:
    """All cells and connections of a case as one system, in which variable k is y[k]."""

    def __init__(self, case):
        self.start, self.sizes, self.cells, self.places = [], [], {}, {}
        self.rates, self.held, self.lines = {}, {}, []
        self.connections, currents, functions = [], defaultdict(list), {}
        for number, population in enumerate(case.populations):
            for cell, gain in enumerate(population.gains):
                key = number, cell
                self.cells[key] = population.cell
                self.places[key] = self._add(population.cell, {"gain": repr(gain)}, key)
        for link in case.projections:
            for (pre, post), weight, delay in zip(
                link.pairs, link.weights, link.delays, strict=True
            ):
                target = link.target, post
                source = link.source[pre] if isinstance(link.source, list) else (link.source, pre)
                part, names = self.cells[target], self.places[target] | {"weight": f"({weight})"}
                if link.synapse:
                    part, names = link.synapse, {n: names[n] for n in ("v", "weight")}
                    if isinstance(source, tuple):
                        names["v_source"] = self.places[source]["v"]
                    names = self._add(part, names, None)
                    factor = 1 if "weight" in part.on_spike else weight
                    currents[target].append(f"{factor}*({renamed(part.current or '0', names)})")
                if part.on_spike:
                    arrive = self._statements(part.on_spike, names, conditional=True)
                    self.connections.append((source, delay, arrive))
        for place, (code, key) in self.rates.items():
            code = code.replace("I_input", f"-({' + '.join(currents[key]) or 0})")
            functions[place] = f"0 if {key} in resting else {code}" if place in self.held else code
        rates = ", ".join(functions.get(place, "0") for place in range(len(self.start)))
        self.derivative = self._function(f"y = y.tolist()\nreturn [{rates}]")

    def _add(self, part, names, key):
        """Python for each name of a part. Named expressions are written out."""
        names = {n: f"({float(quantity(text))!r})" for n, text in part.parameters.items()} | names
        places = {name: len(self.start) + k for k, name in enumerate(part.start)}
        for name, text in part.start.items():
            names[name] = f"y[{places[name]}]"
            self.start.append(float(quantity(text)))
            self.sizes.append(SIZES.get(part.units[name], 1e-2))
        for name, code in part.expressions.items():
            names[name] = f"({renamed(code, names)})"
        for name, code in part.rates.items():
            self.rates[places[name]] = renamed(code, names), key
            if part.flags[name] == "unless refractory":
                self.held[places[name]] = key
        return names

    def _function(self, body):
        scope = dict(LANGUAGE)
        exec("def f(t, y, resting=()):\n " + body.replace("\n", "\n "), scope)
        return scope["f"]

    def _statements(self, code, names, conditional):
        """In Brian2, an arriving spike cannot change a variable that refractoriness holds."""
        lines = []
        for line in re.split("[;\n]", renamed(code, names)):
            written = re.match(r"\s*y\[(\d+)\]", line)
            key = self.held.get(int(written[1])) if written and conditional else None
            guard = f"if {key} not in resting: " if key else ""
            lines.append(guard + line.strip())
        return self._function("\n".join(lines))

    def value(self, key, code):
        return self._function(f"return {renamed(code, self.places[key])}")

    def reset(self, key):
        return self._statements(self.cells[key].reset or "pass", self.places[key], False)


def solve(case, sent=None, dt=None):
    """`sent` holds the spikes that the cells pass on, which arrive at the nearest step of `dt`.

    They are those of the run under test. If each cell answers them with the same spikes, the whole
    network is right, and the rounding of arrivals is no part of the difference.
    """
    system, result = Equations(case), Result()
    arrivals = _arrivals(system, sent, dt)
    rules = {key: _Rule(system, key) for key, cell in system.cells.items() if cell.threshold}
    # `resting` has the time at which each refractory cell wakes.
    t, y, resting, samples = 0.0, np.array(system.start), {}, []

    def due(t, y):
        return [key for key, rule in rules.items() if key not in resting and rule.is_due(t, y)]

    while t < DURATION:
        resting = {key: end for key, end in resting.items() if end > t + 1e-13}
        while arrivals and arrivals[0][0] <= t + 1e-13:
            _, arrive = arrivals.popleft()
            arrive(t, y, resting)
        for key in due(t, y):
            if period := rules[key].happen(t, y):
                resting[key] = t + period
        stop = min([arrivals[0][0] if arrivals else DURATION, *resting.values()])
        solver = LSODA(
            partial(system.derivative, resting=resting),
            t,
            y,
            stop,
            max_step=LONGEST_STEP,
            rtol=1e-9,
            atol=1e-9 * np.array(system.sizes),
        )
        t, y = _until_due(solver, due, samples)
    for key, cell in system.cells.items():
        result.spikes[key] = np.array(rules[key].spikes if key in rules else [])
        for name in cell.start:
            place = int(system.places[key][name][2:-1])
            result.traces[*key, name] = np.array(samples)[:, place]
    return result


def _arrivals(system, sent, dt):
    """The time of each spike that arrives within the run, and what it does, in order of time."""
    arrivals = []
    for source, delay, arrive in system.connections:
        is_cell = isinstance(source, tuple)
        for time in sent[source] if is_cell else source:
            arrival = time + delay
            if is_cell:
                arrival = dt * max(math.floor(arrival / dt + 0.5), math.floor(time / dt + 1e-7) + 1)
            arrivals.append((round(arrival, 12), arrive))
    return deque(sorted((each for each in arrivals if each[0] < DURATION), key=itemgetter(0)))


def _until_due(solver, due, samples):
    """The time and state at which a rule comes due, or the solver ends. It adds to `samples`."""
    has_event = False
    while solver.status == "running" and not has_event:
        before = solver.t
        assert solver.step() is None, "SciPy cannot solve this case"
        t, y = solver.t, solver.y.copy()
        if has_event := bool(due(t, y)):
            curve = solver.dense_output()
            while t - before > 1e-13:
                middle = (before + t) / 2
                before, t = (before, middle) if due(middle, curve(middle)) else (middle, t)
            y = curve(t)
        while len(samples) < len(TIMES) and TIMES[len(samples)] < t - 1e-12:
            samples.append(solver.dense_output()(TIMES[len(samples)]))
    return t, y


class _Rule:
    """A cell's threshold. With no reset and no refractory period, only a crossing is a spike."""

    def __init__(self, system, key):
        cell, self.spikes = system.cells[key], []
        self.holds, self.reset = system.value(key, cell.threshold), system.reset(key)
        self.period = system.value(key, cell.refractory or "0")
        self.must_cross = not (cell.reset or cell.refractory)
        self.is_above = self.must_cross and self.holds(0, system.start)

    def is_due(self, t, y):
        return bool(self.holds(t, y)) != self.is_above

    def happen(self, t, y):
        """Fire, or come down again. Returns the refractory period."""
        if self.is_above:
            self.is_above = False
            return 0
        self.is_above = self.must_cross
        self.spikes.append(t)
        self.reset(t, y)
        period = self.period(t, y)
        assert self.must_cross or period or not self.holds(t, y), "it would fire at every step"
        return period
