"""The baseline: trials of a model as one would write them in Brian2 alone.

C++ standalone with Brian2's default flags, every current, forward Euler at 0.01 ms and an
OpenMP thread for each core. Only the simulation loop is timed, as the median of three runs.
"""

import statistics
import tempfile

import brian2 as b2
import numpy as np

import tcnet
from tcnet.engine.run.processes import available_cores


def seconds_per_cell_second(
    model: tcnet.Model,
    varied: dict[str, b2.Quantity],
    input_spikes: b2.Quantity | None = None,
    *,
    cells: int = 480,
    duration: b2.Quantity = 0.5 * b2.second,
    dt: b2.Quantity = 0.01 * b2.ms,
) -> float:
    """The loop's wall time for each simulated second of one cell.

    `varied` holds values that are repeated over the cells. The other parameters are constants.
    """
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.devices.cpp_standalone.openmp_threads = available_cores()
    b2.defaultclock.dt = dt
    network = tcnet.Network()
    network.add(
        "cells", model, cells, **{n: v[np.arange(cells) % len(v)] for n, v in varied.items()}
    )
    if input_spikes is not None:
        network.add("source", tcnet.SpikeTimes(input_spikes))
        network.connect("source", "cells")
    objects = network.to_brian2(duration, method="euler")
    objects.run(duration, namespace={})
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(directory=folder, with_output=False)
        if not objects["cells_spikes"].num_spikes:
            raise RuntimeError("The baseline did not spike, so it is no fair comparison.")
        seconds = [b2.device._last_run_time]
        for _ in range(2):
            b2.device.run(with_output=False)
            seconds.append(b2.device._last_run_time)
    b2.device.reinit()
    b2.set_device("runtime")
    return statistics.median(seconds) / cells / float(duration)
