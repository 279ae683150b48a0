"""`tcnet analyze`."""

from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli import options
from tcnet.cli.output import JsonFlag, note, print_json
from tcnet.errors import TcnetError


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
    cell = options.model_of(model, settings)
    if out and out.exists() and not out.is_dir():
        raise TcnetError(f"--out names a folder, but {out} is a file. Choose another.")
    note(f"Analysing {cell.name} with the noise off.")
    result = tcnet.analyze(cell, current)
    if json:
        print_json(result.to_dict())
    else:
        print(result.findings)
    for text in result.notes:
        note(f"Note: {text}")
    # With --json the caller is a program, which gets no files that it did not ask for.
    if out or not json:
        folder = out or Path(f"{Path(model).stem}_analysis")
        page = folder / "analysis.png"
        tcnet.plots.save_figure(tcnet.plots.plot_analysis(result), page, dpi=110)
        written = [page, *result.write_tables(folder)]
        note(f"Wrote {', '.join(path.name for path in written)} in {folder}.")
