"""`tcnet analyze`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tcnet.cli import options
from tcnet.cli.output import JsonFlag, note, print_json

if TYPE_CHECKING:
    from tcnet.analysis.summary import Analysis


def analyze(
    model: options.ModelName,
    settings: options.Settings = None,
    current: Annotated[
        str | None,
        typer.Option(metavar="START:STOP", help="The applied currents; around onset unless given."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the page and tables go; MODEL_analysis if unset."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Explain a cell: gates, equilibria and excitability."""
    from tcnet import analysis
    from tcnet.errors import TcnetError

    cell = options.model_of(model, settings)
    if out and out.exists() and not out.is_dir():
        raise TcnetError(f"--out names a folder, but {out} is a file. Choose another.")
    note(f"Analysing {cell.name} with the noise off.")
    result = analysis.analyze(cell, current)
    if json:
        print_json(result.to_dict())
    else:
        print(result._findings())
    for text in result.notes:
        note(f"Note: {text}")
    # With --json the caller is a program, which gets no files that it did not ask for.
    if out or not json:
        _write(result, out or Path(f"{Path(model).stem}_analysis"))


def _write(result: "Analysis", folder: Path) -> None:
    from tcnet.analysis.conductances import PARTS
    from tcnet.files import write_csv
    from tcnet.plots.excitability import plot_analysis
    from tcnet.plots.style import save_figure

    save_figure(plot_analysis(result), folder / "analysis.png", dpi=110)
    tables: dict[str, dict] = {"gates": {}, "conductances": {}, "fi_curves": {}}
    for name, gate in result.gates.items():
        tables["gates"] |= {
            "v_mV": gate.v_mV,
            f"{name}_inf": gate.steady_state,
            f"{name}_tau_ms": gate.tau_ms,
            f"{name}_S_per_ms": gate.sensitivity,
        }
    if parts := result.conductances:
        named = {f"{part} ({parts.unit})": getattr(parts, part) for part in PARTS}
        tables["conductances"] = {"v_mV": parts.v_mV} | named
    if curves := result.fi_curves:
        tables["fi_curves"] = {
            f"{curves.parameter} ({curves.unit})".removesuffix(" ()"): curves.currents,
            "up_hz": curves.up.rate_hz,
            "up_pattern": curves.up.pattern,
            "down_hz": curves.down.rate_hz,
            "down_pattern": curves.down.pattern,
        }
    for name, columns in tables.items():
        if columns:
            write_csv(folder / f"{name}.csv", list(columns), zip(*columns.values(), strict=True))
    written = ["analysis.png", *(f"{name}.csv" for name, columns in tables.items() if columns)]
    note(f"Wrote {', '.join(written)} in {folder}.")
