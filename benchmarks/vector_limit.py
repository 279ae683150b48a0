"""The instructions of the map's step, and how near its loop is to the processor's limit.

One batch of the map is followed instruction by instruction, as a debugger would, so this needs
Linux on x86-64 and `objdump`. The limit is the time of its multiplications alone, or of its
divisions if that is longer, at the best pace that `vector_limit.cc` finds for each.
"""

import ctypes
import os
import re
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

from reliability_map import CELL, DRIVE
from reporting import best_time, report, row

from tcnet.engine.build.cache import get_build
from tcnet.engine.build.compiler import HEADERS, find_compiler
from tcnet.engine.run.batches import Batch
from tcnet.engine.run.binary_io import BatchArrays
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation

POINTS, TRIALS, STEPS_FOLLOWED = 17, 30, 32
KINDS = {
    "multiplications": r"v(mul|fn?m(add|sub)\d+)ps",
    "divisions": r"vdivps",
    "moves": r"v(mov|p?broadcast).*",
    "other vector instructions": r"v.*",
    "scalar instructions": r".*",
}
# From sys/ptrace.h, and the place of the instruction pointer in sys/user.h.
TRACE_ME, PEEK_USER, CONTINUE, SINGLE_STEP, INSTRUCTION_POINTER = 0, 3, 7, 9, 128
ptrace = ctypes.CDLL(None).ptrace
ptrace.argtypes, ptrace.restype = [ctypes.c_long] * 4, ctypes.c_long


def instructions_by_kind(binary: Path, batch_file: Path) -> Counter[str]:
    """What the binary executes in `STEPS_FOLLOWED` steps from the middle of its run."""
    listing = subprocess.check_output(["objdump", "-dC", "--no-show-raw-insn", binary], text=True)
    names = {int(place, 16): name for place, name in re.findall(r"(?m)^ +(\w+):\t(\S+)", listing)}
    (step,) = re.findall(r"(?m)^(\w+) <\w+_code::_run_group0_step_0_codeobject\(\)>:", listing)
    with batch_file.open("rb") as stream:
        process = subprocess.Popen(
            [binary], stdin=stream, preexec_fn=lambda: ptrace(TRACE_ME, 0, 0, 0)
        )
    try:
        os.waitpid(process.pid, 0)
        base = int(Path(f"/proc/{process.pid}/maps").read_text().partition("-")[0], 16)
        ptrace(CONTINUE, process.pid, 0, 0)
        time.sleep(0.05)
        os.kill(process.pid, signal.SIGSTOP)
        executed: Counter[str] = Counter()
        steps_begun = 0
        while steps_begun <= STEPS_FOLLOWED:
            if not os.WIFSTOPPED(os.waitpid(process.pid, 0)[1]):
                raise RuntimeError("The run ended before it could be followed.")
            address = ptrace(PEEK_USER, process.pid, INSTRUCTION_POINTER, 0) - base
            steps_begun += address == int(step, 16)
            executed[names.get(address, "in a library")] += bool(steps_begun)
            ptrace(SINGLE_STEP, process.pid, 0, 0)
    finally:
        process.kill()
    kinds: Counter[str] = Counter()
    for name, count in executed.items():
        kinds[next(kind for kind, form in KINDS.items() if re.fullmatch(form, name))] += count
    return kinds


def best_pace(folder: Path) -> list[float]:
    """The cells in a vector, and the nanoseconds of a multiplication and of a division."""
    source, binary = Path(__file__).with_suffix(".cc"), folder / "pace"
    flags = "-O3", f"-I{HEADERS}", "-DTCNET_REAL=float"
    subprocess.run([*find_compiler().command, *flags, source, "-o", binary], check=True)
    return [float(word) for word in subprocess.check_output([binary]).split()]


def main(folder: Path) -> None:
    middle = Simulation.of(CELL, DRIVE, duration="5 s")
    points = [middle.replace({"g_syn": f"{3 * k / POINTS} mS/cm2"}) for k in range(1, POINTS + 1)]
    batch = Batch([Trial(point, number) for point in points for number in range(TRIALS)])
    build, batch_file = get_build(middle.build_plan, middle.name), folder / "batch"
    batch_file.write_bytes(stream := b"".join(BatchArrays(batch, build).encoded()))
    lanes, multiplication, division = best_pace(folder)
    vectors = -(-POINTS * TRIALS // lanes)
    kinds = instructions_by_kind(build.binary, batch_file)
    counts = {kind: kinds[kind] / STEPS_FOLLOWED / vectors for kind in KINDS}
    seconds = best_time(
        lambda: subprocess.run([build.binary], input=stream, stdout=subprocess.DEVNULL), 10
    )
    taken = 1e9 * seconds / vectors / (middle.duration / middle.dt)
    limits = counts["multiplications"] * multiplication, counts["divisions"] * division
    report(
        [
            *(row(f"A step of {lanes:g} cells: {kind}", counts[kind], "") for kind in KINDS),
            row("Its time", taken, "ns"),
            row("Its multiplications alone", limits[0], "ns"),
            row("Its divisions alone", limits[1], "ns"),
            row("The loop's pace, of the limit", 100 * max(limits) / taken, "%"),
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
