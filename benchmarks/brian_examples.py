"""Which of the examples in Brian2's source package run unchanged. They are not part of tcnet.

    python benchmarks/brian_examples.py brian2-2.9.0/examples [SECONDS]

An example that tcnet refuses is then tried under plain Python. Each attempt gets
SECONDS, 1800 unless given. Run this again to go on with those that took longer.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

RESULTS = Path("results/brian_examples.json")
# The verdicts of attempts that ran out of time, which the next run tries again.
TOO_LONG, TOO_LONG_IN_PYTHON = "takes longer", "refused, and takes longer in Python"


def attempt(arguments: list[str], folder: Path, seconds: float) -> tuple[int | None, str]:
    """The exit code, or None if the time ran out, and what was said."""
    process = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    try:
        said = process.communicate(timeout=seconds)[1]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        return None, process.communicate()[1]
    return process.returncode, said


def verdict(example: Path, seconds: float) -> tuple[str, str]:
    # Examples write files beside themselves.
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(example.parent, Path(scratch) / "copy"))
        code, said = attempt(["-m", "tcnet", "simulate", example.name], folder, seconds)
        if code != 2:
            return {0: "runs", None: TOO_LONG}.get(code, "fails with no message"), said
        code, own = attempt([example.name], folder, seconds)
    if code:
        return "refused, and fails in Python too", f"{said}\n{own[-300:]}"
    return "refused" if code == 0 else TOO_LONG_IN_PYTHON, said


if __name__ == "__main__":
    root, seconds = Path(sys.argv[1]), float(sys.argv[2] if sys.argv[2:] else 1800)
    found = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    RESULTS.parent.mkdir(exist_ok=True)
    for example in sorted(root.rglob("*.py")):
        name = str(example.relative_to(root))
        if name not in found or found[name][0] in (TOO_LONG, TOO_LONG_IN_PYTHON):
            found[name] = verdict(example, seconds)
            RESULTS.write_text(json.dumps(found, indent=1))
            print(f"{name}: {found[name][0]}", flush=True)
    for kind, count in Counter(kind for kind, _ in found.values()).most_common():
        print(f"{count:4} {kind}")
