"""The options and the output that `sweep`, `rescore` and `explain` share."""

import signal
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tcnet.cli.options import RunOptions, flag, refuse_for_one_cell
from tcnet.cli.output import check_as_json, note, print_json
from tcnet.cli.recording_options import measure_settings
from tcnet.errors import TcnetError, unknown

if TYPE_CHECKING:
    from tcnet.inputs.stimulus import Inputs
    from tcnet.sweeps import Range, Sweep
    from tcnet.sweeps.run import Sweepable
    from tcnet.units import Value

Vary = Annotated[
    list[str],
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
        "setting, such as schreiber.sigma=2ms.",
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
    bool, typer.Option("--overwrite", help="Discard the trials in DIR, and begin afresh.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Estimate time and disk, and write nothing.")
]


@dataclass(frozen=True)
class Subject:
    """What MODEL and the options stand for, and the parameters that --vary can name."""

    arguments: "tuple[Sweepable, Inputs]"
    known: Mapping[str, "Value"]
    # A bare number takes the unit of its parameter, if that is one of these.
    with_unit: Container[str]
    # Those that give `tcnet simulate` a lone cell and its input.
    simulate_arguments: Sequence[str] = ()

    def parse_vary(self, texts: Sequence[str]) -> "dict[str, Range | list[Value]]":
        """The `vary` that --vary options stand for."""
        return {name: self._values(name, text) for name, text in self._by_name(texts).items()}

    def parse_names_or_vary(self, texts: Sequence[str]) -> "dict[str, Range | list[Value] | None]":
        """The same, where a name may stand alone."""
        given = self._by_name(texts).items()
        return {name: self._values(name, text) if "=" in text else None for name, text in given}

    def _by_name(self, texts: Sequence[str]) -> dict[str, str]:
        found: dict[str, str] = {}
        for text in texts:
            if (name := text.partition("=")[0].strip()) not in self.known:
                raise unknown("parameter", name, self.known)
            if name in found:
                raise TcnetError(f"{name} is varied twice. Keep one --vary for it.")
            found[name] = text
        return found

    def _values(self, name: str, text: str) -> "Range | list[Value]":
        from tcnet.sweeps import Range
        from tcnet.units import as_value

        rule = text.partition("=")[2].strip()
        parts = [part.strip() for part in rule.split(":")]
        log = len(parts) > 2 and parts[-1] == "log"
        counts = parts[2 : len(parts) - log]
        if not rule or len(counts) > 1 or not all(map(str.isdecimal, counts)):
            raise TcnetError(
                "--vary takes NAME=START:STOP:COUNT, such as g_L=0:0.67:12, with a whole COUNT and "
                f"perhaps :log after it, or a list such as g_L=0.1,0.2,0.4; got {text!r}."
            )
        items = parts[:2] if len(parts) > 1 else rule.split(",")
        unit = self.known[name].unit if name in self.with_unit else None
        values = [as_value(item, name, bare_unit=unit) for item in items]
        count = int(counts[0]) if counts else None
        return Range(values[0], values[1], count, log=log) if len(parts) > 1 else values


def subject_of(
    model: str,
    options: RunOptions,
    vary: Sequence[str],
    population: str | None,
    cells: Sequence[int] | None,
) -> Subject:
    from tcnet.engine.scripts.script import is_script
    from tcnet.engine.scripts.simulation import ScriptSimulation
    from tcnet.engine.simulation import parameters_of_cell
    from tcnet.network import definition_of_network
    from tcnet.network.loading import is_network
    from tcnet.sweeps.storage import NETWORK_COPY

    if is_script(model):
        settings = options.script_settings()
        script = ScriptSimulation.of(model, options.seed, settings, options.freeze or ())
        return Subject((script, None), script.parameters, script.contents.with_unit)
    with_values = [text for text in vary if "=" in text]
    if is_network(model):
        network = options.network(model, population, with_values)
        known = definition_of_network(network).parameters
        return Subject((network, None), known, known, [NETWORK_COPY])
    refuse_for_one_cell(population=population, cell=cells or None)
    own, stimulus = options.model_and_input(model, with_values)
    known = parameters_of_cell(own, stimulus)
    return Subject((own, stimulus), known, known, options.simulate_arguments(model))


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
