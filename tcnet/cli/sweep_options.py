"""The options and the output that `sweep`, `rescore` and `explain` share."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tcnet.cli.options import flag
from tcnet.cli.output import check_as_json, note, print_json
from tcnet.cli.recording_options import measure_settings

if TYPE_CHECKING:
    from tcnet.sweeps import Sweep

Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=START:STOP:COUNT",
        help="A parameter to vary. Add :log for equal ratios, leave COUNT out for --sobol, "
        "or list values as NAME=A,B,C. A bare number takes the model file's unit.",
    ),
]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "--measure", metavar="NAME", help="A measure, or its NAME_driven or NAME_corrected."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, where a bare number takes the model file's unit, or a measure's "
        "setting, such as schreiber.sigma=2ms. A rule makes a parameter follow others, as in "
        "'g_KL=10nS*(1 - dose)'.",
    ),
]
ScoredCells = Annotated[
    list[int] | None, typer.Option("--cell", metavar="N", help="A cell of it to score.")
]
Window = Annotated[
    str | None,
    typer.Option("--window", metavar="START:STOP", help="The part of each trial to score: 1s:5s."),
]
SchedulerAddress = Annotated[
    str | None, flag("--scheduler", "ADDRESS", "Run on this Dask scheduler.")
]
Overwrite = Annotated[
    bool,
    typer.Option("--overwrite", help="Begin afresh, and replace the old result once finished."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Estimate time and disk, and write nothing.")
]


@contextmanager
def resumable(out: Path | None, overwrite: bool) -> Iterator[None]:
    """If the work within is interrupted, say how to go on."""
    # A batch system ends a job with SIGTERM, which should leave no process behind either.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        again = "it again without --overwrite" if overwrite else "the same command"
        kept = f"Finished points are kept in {out}: run {again} to resume."
        note(f"Interrupted. {kept if out else 'With --out DIR, it could be resumed.'}")
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, usual)


def split_settings(
    items: Sequence[str] | None, model: str = ""
) -> tuple[list[str], dict[str, dict[str, str]]]:
    """The --set options of the model and its input, and those of measures."""
    from tcnet.engine.scripts.script import is_script
    from tcnet.network.loading import is_network

    has_parts = bool(model) and not is_script(model) and is_network(model)

    def is_of_model(item: str) -> bool:
        owner, _, key = item.partition("=")[0].strip().rpartition(".")
        if not has_parts:
            return owner in ("", "input")
        from tcnet.measures.catalogue import MEASURES

        return owner not in MEASURES or key not in MEASURES[owner].settings

    of_model = list(filter(is_of_model, items or ()))
    return of_model, measure_settings([item for item in items or () if item not in of_model])


def print_result(result: "Sweep", folder: Path, json: bool) -> None:
    """Say where the outputs are."""
    from tcnet.sweeps.storage import MAP, REPORT, TABLE

    files = {"map": MAP, "table": TABLE, "report": REPORT}
    paths = {key: str(folder / name) for key, name in files.items()}
    if not json:
        print("Wrote {map}, {table} and {report}.".format_map(paths))
        if result.check:
            print(f"\n{result.check}")
        return
    counts = {"points": result.points, "simulated": result.simulated}
    diverged = [{"point": point, "reason": why} for point, why in result.diverged.items()]
    facts = counts | {"measures": result.measures, "diverged": diverged} | paths
    print_json(facts | check_as_json(result.check))
