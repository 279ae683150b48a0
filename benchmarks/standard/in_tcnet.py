"""The standard networks, as a user of tcnet writes them. Each returns what `simulate` takes."""

import numpy as np
from brian2 import Hz, mV, nS

import tcnet


def _jumps(variable: str, size: str) -> tcnet.Mechanism:
    return tcnet.Mechanism(parameters={"jump": size}, on_spike=f"{variable} += weight*jump")


def _sparse(cell: tcnet.Model, excitation: str, inhibition: str, **start: object) -> tcnet.Network:
    network = tcnet.Network(seed=1)
    network.add("cells", cell, 4000, **start)
    for name, part, size in ("e", ":3200", excitation), ("i", "3200:", inhibition):
        network.connect(
            f"cells[{part}]",
            "cells",
            _jumps("v", size),
            onto=f"x_{name}",
            probability=0.02,
            autapses=True,
            name=name,
        )
    return network


def cuba() -> tcnet.Network:
    cell = tcnet.Model(
        """
        dv/dt = (-49*mV - v + x_e + x_i)/(20*ms) : volt (unless refractory)
        dx_e/dt = -x_e/(5*ms) : volt
        dx_i/dt = -x_i/(10*ms) : volt
        """,
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory="5 ms",
    )
    return _sparse(
        cell, "1.62 mV", "-9 mV", v=np.random.default_rng(1).uniform(-60, -50, 4000) * mV
    )


COBAHH = """
dv/dt = (10*nS*(-60*mV - v) + x_e*(0*mV - v) + x_i*(-80*mV - v) + 20*uS*m**3*h*(50*mV - v)
         + 6*uS*n**4*(-90*mV - v))/(200*pF) : volt
dm/dt = 0.32*4/exprel((13*mV - u)/(4*mV))/ms*(1 - m) - 0.28*5/exprel((u - 40*mV)/(5*mV))/ms*m : 1
dh/dt = 0.128*exp((17*mV - u)/(18*mV))/ms*(1 - h) - 4/(1 + exp((40*mV - u)/(5*mV)))/ms*h : 1
dn/dt = 0.032*5/exprel((15*mV - u)/(5*mV))/ms*(1 - n) - 0.5*exp((10*mV - u)/(40*mV))/ms*n : 1
dx_e/dt = -x_e/(5*ms) : siemens
dx_i/dt = -x_i/(10*ms) : siemens
u = v + 63*mV : volt
"""


def cobahh() -> tcnet.Network:
    cell = tcnet.Model(
        COBAHH, threshold="v > -20*mV", refractory="3 ms", initial=dict.fromkeys("mhn", 0)
    )
    v, x_e, x_i = np.random.default_rng(1).normal([-65, 40, 200], [5, 15, 120], (4000, 3)).T
    return _sparse(cell, "6 nS", "67 nS", v=v * mV, x_e=x_e * nS, x_i=x_i * nS)


def brunel() -> tcnet.Network:
    cell = tcnet.Model(
        "dv/dt = -v/(20*ms) : volt (unless refractory)",
        threshold="v > 20*mV",
        reset="v = 10*mV",
        refractory="2 ms",
        initial={"v": "0 mV"},
    )
    network = tcnet.Network(seed=1)
    network.add("cells", cell, 12_500)
    for part, size in (":10000", "0.1 mV"), ("10000:", "-0.5 mV"):
        network.connect(
            f"cells[{part}]",
            "cells",
            _jumps("v", size),
            probability=0.1,
            delay="1.5 ms",
            autapses=True,
        )
    network.stimulate(
        "cells", tcnet.PoissonBackground(1000, 20 * Hz, synapse=_jumps("v", "0.1 mV"))
    )
    return network


def dense() -> tcnet.Network:
    """2,000 cells, all to all, through a slow synapse that saturates in each terminal."""
    cell = tcnet.Model(
        "dv/dt = (10*nS*(-70*mV - v) + I_app + I_input)/(200*pF) : volt (unless refractory)",
        {"I_app": "0 pA"},
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory="2 ms",
        initial={"v": "-70 mV"},
    )
    synapse = tcnet.Mechanism(
        "dx/dt = -x/(2*ms) : 1\nds/dt = x*(1 - s)/(2*ms) - s/(100*ms) : 1",
        {"g": "0.001 nS"},
        on_spike="x += 1",
        summed=["s"],
        current="g*s*v/(1 + 0.28*exp(-v/(16*mV)))",
    )
    network = tcnet.Network()
    network.add("cells", cell, 2000, I_app=[f"{x} pA" for x in np.linspace(180, 260, 2000)])
    network.connect("cells", "cells", synapse)
    return network
