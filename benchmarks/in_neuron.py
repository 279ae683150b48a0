"""The thalamocortical cell in NEURON: rate tables, second order, 0.025 ms, all cores."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tcnet.engine.run.processes import available_cores


def simulate(
    g_l: np.ndarray, g_syn: np.ndarray, i_app: float, input_ms: np.ndarray, duration_ms: float
) -> tuple[float, float]:
    """The wall time of the simulation loop, and the mean firing rate in hertz."""
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from neuron import h, load_mechanisms

    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("relay.mod"), folder)
        compiler = Path(sys.executable).with_name("nrnivmodl")
        subprocess.run([compiler], cwd=folder, check=True, capture_output=True)
        load_mechanisms(folder)
    generator, cells = np.random.default_rng(0), []
    for values in zip(g_l, g_syn, strict=True):
        soma = h.Section()
        soma.L, soma.diam = 10, 10 / np.pi
        relay = h.Relay(soma(0.5))
        relay.g_L, relay.g_syn, relay.I_app = *values, i_app
        relay.s1, relay.s2, relay.s3, relay.s4, relay.s5 = generator.choice([-1, 1], 5)
        incoming, spikes = h.NetCon(None, relay), h.Vector()
        incoming.weight[0] = 1
        detector = h.NetCon(soma(0.5)._ref_v, None, 0, 1, 0, sec=soma)
        detector.record(spikes)
        cells.append((soma, relay, incoming, detector, spikes))
    context = h.ParallelContext()
    context.nthread(available_cores())
    context.set_maxstep(10)
    h.dt, h.secondorder = 0.025, 2
    h.finitialize(-50)
    for _, _, incoming, _, _ in cells:
        for moment in input_ms:
            incoming.event(moment)
    start = time.perf_counter()
    context.psolve(duration_ms)
    seconds = time.perf_counter() - start
    context.nthread(1)
    return seconds, float(np.mean([len(cell[-1]) for cell in cells])) / duration_ms * 1e3
