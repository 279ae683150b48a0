"""A generated model or network, as Brian2 strings that every simulator here reads for itself."""

import re
from dataclasses import dataclass, field

import numpy as np
from brian2.core.namespace import DEFAULT_UNITS

DURATION, SAMPLING = 30e-3, 1e-4
TIMES = SAMPLING * np.arange(round(DURATION / SAMPLING))


def quantity(text):
    """The Brian2 quantity that a text such as ``2*ms`` stands for."""
    return eval(text, dict(DEFAULT_UNITS))


def renamed(code, names):
    return re.sub(r"(?<![\w.])[A-Za-z_]\w*", lambda word: names.get(word[0], word[0]), code)


@dataclass
class Part:
    """A cell or a synapse. Values are text with units."""

    rates: dict = field(default_factory=dict)
    # Each after those that it reads.
    expressions: dict = field(default_factory=dict)
    units: dict = field(default_factory=dict)
    flags: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    start: dict = field(default_factory=dict)
    # Variables whose start is their steady state, which tcnet must find for itself.
    unset: set = field(default_factory=set)
    threshold: str = ""
    reset: str = ""
    refractory: str = ""
    on_spike: str = ""
    current: str = ""
    summed: tuple = ()
    # Whether its sodium current follows v at once, which makes an upstroke as short as a step.
    has_instant_upstroke: bool = False

    def rate(self, name, code, unit, start, flag=""):
        self.rates[name] = code
        self.variable(name, unit, start, flag)

    def variable(self, name, unit, start, flag=""):
        self.units[name], self.start[name], self.flags[name] = unit, str(start), flag

    def expression(self, name, code, unit, flag=""):
        self.expressions[name], self.units[name], self.flags[name] = code, unit, flag
        return name

    def equations(self, names=None):
        lines, names = [], names or {}
        for name, unit in self.units.items():
            left, code = names.get(name, name), (self.rates | self.expressions).get(name)
            left = f"d{left}/dt" if name in self.rates else left
            right = f" = {renamed(code, names)}" if code else ""
            flag = f" ({self.flags[name]})" if self.flags[name] else ""
            lines.append(f"{left}{right} : {unit}{flag}")
        return "\n".join(lines)


@dataclass
class Population:
    cell: Part
    # For each cell, the value of `gain`, which multiplies its drive.
    gains: list


@dataclass
class Projection:
    """From a population's number, or from given times in seconds. No synapse: the cell's own."""

    source: int | list
    target: int
    synapse: Part | None
    pairs: list
    weights: list
    delays: list


@dataclass
class Case:
    name: str
    populations: list = field(default_factory=list)
    projections: list = field(default_factory=list)
    # What the user calls the variables, where tcnet is concerned. A name has no meaning.
    names: dict = field(default_factory=dict)
    # The order of accuracy that is due, and the shortest time in which the solution turns.
    order: int = 2
    time_scale: float = 0.5e-3
    # Whether Brian2's explicit methods can solve it in a short time.
    suits_brian2: bool = False

    def __str__(self):
        parts = [p.cell for p in self.populations] + [p.synapse for p in self.projections]
        texts = []
        for part in filter(None, parts):
            rules = {k: v for k, v in vars(part).items() if v and isinstance(v, str | tuple | set)}
            texts.append(f"{part.equations()}\n{part.parameters}\n{part.start}\n{rules}")
        links = [str({**vars(p), "synapse": bool(p.synapse)}) for p in self.projections]
        gains = [population.gains for population in self.populations]
        return "\n\n".join([self.name, *texts, *links, f"gains {gains}, names {self.names}"])


@dataclass
class Result:
    """In SI units: spike times by (population, cell), samples by (population, cell, variable)."""

    spikes: dict = field(default_factory=dict)
    traces: dict = field(default_factory=dict)
