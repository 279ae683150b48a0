"""What decides how reliably relay and pyramidal cells follow a sensory input, inside the loop?"""

import numpy as np
from _size import size
from _thalamus import load

import tcnet
from tcnet.io import write_csv

OUT = "results/loop_reliability"
REPEATS, TRIALS, END = size(6, short=3), size(8, short=4), size(3, short=1)
# Each goes from absent to its published value, but for the last two.
VARY = {
    "PY_TC_ampa.g": ["0 nS", "10 nS"],
    "PY_RE_ampa.g": ["0 nS", "1200 nS"],
    "RE_TC_gaba_a.g": ["0 nS", "20 nS"],
    "RE_TC_gaba_b.g": ["0 nS", "40 nS"],
    "TC_PY_ampa.U": [0, 0.4],
    # Held below rest the relay cells burst, and above it they fire single spikes.
    "TC.I_app": ["-0.2 nA", "0.4 nA"],
}

for population in "TC", "PY":
    # The two share a folder, so the trials of each side are run once.
    found = tcnet.explain(
        load("sensory_loop"),
        vary=VARY,
        population=population,
        repeats=REPEATS,
        trials=TRIALS,
        duration=f"{END} s",
        window=f"0.5s:{END}s",
        seed=1,
        out=OUT,
        overwrite=population == "TC",
    )
    found.save(f"{OUT}/{population}")
rows = []
for current in ("0 nA", *VARY["TC.I_app"]):
    run = tcnet.simulate(load("sensory_loop"), set={"TC.I_app": current}, duration="3 s", trials=8)
    trains = [train.magnitude for cell in range(8) for train in run.trains("TC", cell)]
    intervals = np.concatenate([np.diff(train[train > 500]) for train in trains])
    rows.append([current, np.mean(intervals < 10)])
write_csv(f"{OUT}/bursting.csv", ["TC_I_app", "share_of_intervals_under_10_ms"], rows)
