"""A thousand parameter sets of 10 s through `simulate`, against the engine's own calls on them."""

import os
from collections.abc import Callable

import numpy as np
from reporting import report, row

import tcnet
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation

SETS, DURATION = 1000, "10 s"
CELL, TRAIN = tcnet.load_model("thalamocortical"), tcnet.FrozenPoisson("70 Hz", "5 ms")
RANGES = {"g_L": (0.05, 0.6), "g_syn": (0.1, 3), "g_Na": (100, 140)}
GENERATOR = np.random.default_rng(0)
TABLE = {
    name: [f"{value:.6g} mS/cm2" for value in GENERATOR.uniform(*ends, SETS)]
    for name, ends in RANGES.items()
}


def by_simulate() -> None:
    tcnet.simulate(CELL, TRAIN, parameter_sets=TABLE, duration=DURATION)


def by_engine() -> None:
    simulation = Simulation.of(CELL, TRAIN, duration=DURATION)
    rows = ({name: column[k] for name, column in TABLE.items()} for k in range(SETS))
    run_trials([Trial(simulation.replace(values)) for values in rows])


def cpu_seconds(call: Callable[[], None]) -> float:
    """With the binaries that it starts."""
    before = sum(os.times()[:4])
    call()
    return sum(os.times()[:4]) - before


if __name__ == "__main__":
    # In turn, since the speed of a shared machine drifts. The first turn may compile.
    turns = [(cpu_seconds(by_simulate), cpu_seconds(by_engine)) for _ in range(6)]
    public, private = map(min, zip(*turns[1:], strict=True))
    report(
        [
            row("The engine's own calls, CPU time", private, "s"),
            row("simulate, CPU time", public, "s"),
            row("  over the engine's", public / private, "x", under=1.2),
        ]
    )
