"""The standard networks in plain Brian2, each with the method that suits it best."""

import sys

import brian2 as b2
from brian2 import Hz, ms, mV
from in_tcnet import COBAHH


def _sparse(cells: b2.NeuronGroup, excitation: str, inhibition: str) -> list[b2.BrianObject]:
    links = [
        b2.Synapses(cells[:3200], cells, on_pre=f"x_e += {excitation}"),
        b2.Synapses(cells[3200:], cells, on_pre=f"x_i += {inhibition}"),
    ]
    for each in links:
        each.connect(p=0.02)
    return [cells, *links]


def cuba() -> list[b2.BrianObject]:
    cells = b2.NeuronGroup(
        4000,
        """
        dv/dt = (-49*mV - v + x_e + x_i)/(20*ms) : volt (unless refractory)
        dx_e/dt = -x_e/(5*ms) : volt
        dx_i/dt = -x_i/(10*ms) : volt
        """,
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory=5 * ms,
        method="exact",
    )
    cells.v = "-60*mV + 10*mV*rand()"
    return _sparse(cells, "1.62*mV", "-9*mV")


def cobahh() -> list[b2.BrianObject]:
    cells = b2.NeuronGroup(
        4000, COBAHH, threshold="v > -20*mV", refractory=3 * ms, method="exponential_euler"
    )
    cells.v = "(-65 + 5*randn())*mV"
    cells.x_e, cells.x_i = "(40 + 15*randn())*nS", "(200 + 120*randn())*nS"
    return _sparse(cells, "6*nS", "67*nS")


def brunel() -> list[b2.BrianObject]:
    cells = b2.NeuronGroup(
        12_500,
        "dv/dt = -v/(20*ms) : volt (unless refractory)",
        threshold="v > 20*mV",
        reset="v = 10*mV",
        refractory=2 * ms,
        method="exact",
    )
    links = [
        b2.Synapses(cells[:10_000], cells, on_pre="v += 0.1*mV", delay=1.5 * ms),
        b2.Synapses(cells[10_000:], cells, on_pre="v -= 0.5*mV", delay=1.5 * ms),
    ]
    for each in links:
        each.connect(p=0.1)
    return [cells, *links, b2.PoissonInput(cells, "v", 1000, 20 * Hz, 0.1 * mV)]


def dense() -> list[b2.BrianObject]:
    """Each cell keeps its own terminal, and one sum over them all serves every target."""
    cells = b2.NeuronGroup(
        2000,
        """
        dv/dt = (10*nS*(-70*mV - v) + I_app - I_syn)/(200*pF) : volt (unless refractory)
        I_syn = 0.001*nS*(total - s)*v/(1 + 0.28*exp(-v/(16*mV))) : amp
        dx/dt = -x/(2*ms) : 1
        ds/dt = x*(1 - s)/(2*ms) - s/(100*ms) : 1
        I_app : amp (constant)
        total : 1 (linked)
        """,
        threshold="v > -50*mV",
        reset="v = -60*mV; x += 1",
        refractory=2 * ms,
        method="euler",
    )
    cells.v, cells.I_app = -70 * mV, "(180 + 80*i/1999)*pA"
    pool = b2.NeuronGroup(1, "total : 1")
    cells.total = b2.linked_var(pool, "total")
    summing = b2.Synapses(cells, pool, "total_post = s_pre : 1 (summed)")
    summing.connect()
    return [cells, pool, summing]


if __name__ == "__main__":
    # It builds the binary in a folder, runs it once, and prints the mean rate.
    name, seconds, folder = sys.argv[1], float(sys.argv[2]), sys.argv[3]
    b2.set_device("cpp_standalone", directory=folder, with_output=False)
    b2.seed(1)
    objects = globals()[name]()
    b2.Network(objects, spikes := b2.SpikeMonitor(objects[0])).run(
        seconds * b2.second, namespace={}
    )
    print(spikes.num_spikes / len(objects[0]) / seconds)
