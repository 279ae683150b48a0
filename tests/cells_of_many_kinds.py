"""Cells unlike the catalogue's, and copies of them under other names and in another order."""

import random
import re
from dataclasses import dataclass, field

import tcnet


@dataclass(frozen=True)
class Cell:
    """A model's text, and what a reader knows that its names mean."""

    equations: str
    parameters: dict
    voltage: str
    applied_current: str
    gates: set = field(default_factory=set)
    noise: set = field(default_factory=set)
    initial: dict = field(default_factory=dict)
    spike: dict = field(default_factory=dict)

    def model(self, **keywords):
        keywords = {"initial": self.initial, **self.spike, **keywords}
        return tcnet.Model(self.equations, self.parameters, **keywords)

    def disguised(self, seed, gives_v=True):
        """The same cell with new names in a new order, and the new name of each old one.

        With `gives_v`, some variable other than the voltage gets the name v.
        """
        generator = random.Random(seed)
        lines = [line.strip() for line in self.equations.strip().splitlines()]
        variables = [re.match(r"d(\w+)/dt|(\w+)", line) for line in lines]
        variables = [match[1] or match[2] for match in variables]
        old = [*variables, *self.parameters]
        names = {name: f"{generator.choice('abQRxZ')}_{k}" for k, name in enumerate(old)}
        if gives_v:
            names[generator.choice([name for name in variables if name != self.voltage])] = "v"

        def new(text):
            # The d of dx/dt is no part of the name.
            return re.sub(r"(?!d\w+/dt)\w+", lambda word: names.get(word[0], word[0]), text)

        def shuffled(items):
            return generator.sample(list(items), len(items))

        copy = Cell(
            equations="\n".join(map(new, shuffled(lines))),
            parameters={names[name]: self.parameters[name] for name in shuffled(self.parameters)},
            voltage=names[self.voltage],
            applied_current=names[self.applied_current],
            gates=set(map(new, self.gates)),
            noise=set(map(new, self.noise)),
            initial={names[name]: new(self.initial[name]) for name in shuffled(self.initial)},
            spike={key: new(code) for key, code in self.spike.items()},
        )
        return copy, names


CELLS = {
    "two compartments": Cell(
        """dVs/dt = (E - Vs + 0.2*(Vd - Vs) + R*I)/tau : volt
        dVd/dt = (E - Vd + 0.2*(Vs - Vd))/tau : volt""",
        {"tau": "10 ms", "E": "-70 mV", "R": "100 Mohm", "I": "100 pA"},
        voltage="Vs",
        applied_current="I",
        initial={"Vs": "E", "Vd": "E"},
        spike={"threshold": "Vs > -50*mV", "reset": "Vs = E"},
    ),
    "adaptive threshold": Cell(
        """dVm/dt = (E - Vm + R*I + R*I_input)/tau + sigma*xi/sqrt(tau) : volt
        dTh/dt = (T0 - Th + 0.2*(Vm - E))/(30*ms) : volt""",
        {"tau": "10 ms", "E": "-70 mV", "R": "100 Mohm", "I": "100 pA"}
        | {"T0": "-50 mV", "jump": "2 mV", "sigma": "1 mV"},
        voltage="Vm",
        applied_current="I",
        initial={"Vm": "E", "Th": "T0"},
        spike={"threshold": "Th < Vm", "reset": "Vm = E; Th += jump"},
    ),
    "AdEx with a noisy current": Cell(
        """dV/dt = (gL*(EL - V) + gL*DT*exp((V - VT)/DT) - w + bias + hiss)/C : volt
        dw/dt = (a*(V - EL) - w)/(144*ms) : amp
        dhiss/dt = -hiss/(5*ms) + sigma*xi/sqrt(2.5*ms) : amp""",
        {"C": "281 pF", "gL": "30 nS", "EL": "-70.6 mV", "VT": "-50.4 mV", "DT": "2 mV"}
        | {"a": "4 nS", "b": "80 pA", "bias": "100 pA", "sigma": "20 pA"},
        voltage="V",
        applied_current="bias",
        gates={"w"},
        noise={"hiss"},
        initial={"V": "EL"},
        spike={"threshold": "V > VT + 5*DT", "reset": "V = EL; w += b"},
    ),
    "Izhikevich": Cell(
        """dx/dt = (0.04*x**2 + 5*x + 140 - u + drive)/ms : 1
        du/dt = a*(b*x - u)/ms : 1""",
        {"a": 0.02, "b": 0.2, "c": -65, "d": 8, "drive": 2},
        voltage="x",
        applied_current="drive",
        gates={"u"},
        initial={"x": "c"},
        spike={"threshold": "x >= 30", "reset": "x = c; u += d"},
    ),
    # It has no threshold of its own.
    "conductances": Cell(
        """du/dt = (inject - sodium - gK*n**4*(u + 90*mV) - gL*(u + 65*mV))/C : volt
        sodium = gNa*m**3*h*(u - 55*mV) : amp
        m = 1/(1 + exp(-(u + 34*mV)/(9.5*mV))) : 1
        dh/dt = (1/(1 + exp((u + 53*mV)/(7*mV))) - h)/(1.5*ms) : 1
        dn/dt = (1/(1 + exp(-(u + 35*mV)/(10*mV))) - n)/(2*ms) : 1""",
        {"C": "100 pF", "gNa": "3500 nS", "gK": "900 nS", "gL": "10 nS", "inject": "-50 pA"},
        voltage="u",
        applied_current="inject",
        gates={"m", "h", "n"},
        initial={"u": "-70 mV"},
    ),
    # After Pinsky & Rinzel 1994, with simpler rates. Each compartment takes a current.
    "active dendrite": Cell(
        """dVs/dt = (-gL*(Vs - EL) - INa - gK*n*(Vs + 75*mV) + (gc*(Vd - Vs) + Is)/p)/C : volt
        dVd/dt = (-gL*(Vd - EL) - ICa - IKC + (gc*(Vs - Vd) + Id)/(1 - p))/C : volt
        INa = gNa*m**2*h*(Vs - 60*mV) : amp/meter**2
        ICa = gCa*s**2*(Vd - 80*mV) : amp/meter**2
        IKC = gKC*c*Ca/(250 + Ca)*(Vd + 75*mV) : amp/meter**2
        m = 1/(1 + exp(-(Vs + 35*mV)/(5*mV))) : 1
        c = 1/(1 + exp(-(Vd + 20*mV)/(8*mV))) : 1
        dh/dt = (1/(1 + exp((Vs + 40*mV)/(4*mV))) - h)/(2*ms) : 1
        dn/dt = (1/(1 + exp(-(Vs + 20*mV)/(7*mV))) - n)/(3*ms) : 1
        ds/dt = (1/(1 + exp(-(Vd + 20*mV)/(7*mV))) - s)/(2*ms) : 1
        dCa/dt = (-0.13*ICa/(uA/cm**2) - 0.075*Ca)/ms : 1""",
        {"C": "3 uF/cm2", "gL": "0.1 mS/cm2", "EL": "-65 mV", "p": 0.5, "gc": "2.1 mS/cm2"}
        | {"gNa": "30 mS/cm2", "gK": "15 mS/cm2", "gCa": "1 mS/cm2", "gKC": "15 mS/cm2"}
        | {"Is": "-0.5 uA/cm2", "Id": "0 uA/cm2"},
        voltage="Vs",
        applied_current="Is",
        gates={"m", "h", "n", "s", "c", "Ca"},
        initial={"Vs": "EL", "Vd": "EL"},
        spike={"threshold": "Vs > -10*mV"},
    ),
}
