"""How a sweep's time and memory grow with its points, and its speed with its workers.

Each figure is a whole `tcnet sweep` process on the demo's map, with a warm build cache.
"""

import shlex
import tempfile

from reporting import report, row, timed_command

MAP = shlex.split(
    "sweep thalamocortical --set I_app=-1 --poisson 70Hz --dead-time 5ms "
    "--trials 30 --duration 5s --measure isi_reliability"
)


def timed_map(g_L_values: int, g_syn_values: int, workers: int) -> tuple[float, float]:
    grid = "--vary", f"g_L=0:0.67:{g_L_values}", "--vary", f"g_syn=0.01:3:{g_syn_values}"
    with tempfile.TemporaryDirectory() as folder:
        return timed_command(*MAP, *grid, "--workers", workers, "--out", folder)


def main() -> None:
    timed_map(2, 2, workers=2)
    # In turn, and the best of three, since the speed of a shared machine drifts.
    cases = (20, 8, 2), (20, 80, 2), (20, 80, 1)
    turns = [[timed_map(*case) for case in cases] for _ in range(3)]
    small, large, (alone_time, _) = map(min, zip(*turns, strict=True))
    (small_time, small_memory), (large_time, large_memory) = small, large
    report(
        [
            row("160 points, two workers", small_time, "s"),
            row("1,600 points, two workers", large_time, "s"),
            row("1,600 points, one worker", alone_time, "s"),
            row("peak memory at 1,600 points", large_memory, "GB"),
            row("time for ten times the points", large_time / small_time, "x", under=11),
            row("memory for ten times the points", large_memory / small_memory, "x", under=1.5),
            row("speed of two workers over one", alone_time / large_time, "x", at_least=1.7),
        ]
    )


if __name__ == "__main__":
    main()
