"""Time and memory of `tcnet fit` on 60 s, scored on ten repeats of 10 s, imports included.

    python benchmarks/fitting.py [FOLDER]

FOLDER holds the raphe recordings of docs/real-cells.md. By default it is $TCNET_RECORDINGS/raphe.
"""

import os
import sys
import tempfile
from pathlib import Path

from reporting import environment, report, row, timed_command


def main(folder):
    # The cell with the most spikes.
    training, test = (folder / f"DRN156_5ht_{part}.abf" for part in ("training", "test"))
    if not training.exists():
        print(f"Left out: there is no {training}. Name the folder, or set TCNET_RECORDINGS.")
        return
    rows = []
    with (
        tempfile.TemporaryDirectory() as cache,
        environment(TCNET_CACHE=cache, NUMBA_CACHE_DIR=f"{cache}/numba"),
    ):
        for state in ("cold", "warm"):
            seconds, peak = timed_command("fit", training, "--test", test)
            rows.append(row(f"Fit of 60 s, {state} cache", seconds, "s", under=30))
            rows.append(row(f"Its peak memory, {state} cache", peak, "GB", under=1))
    report(rows)


if __name__ == "__main__":
    default = Path(os.environ.get("TCNET_RECORDINGS", "recordings")) / "raphe"
    main(Path(sys.argv[1]) if sys.argv[1:] else default)
