"""`tcnet analyze`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli import options
from tcnet.cli.output import JsonFlag, note, print_json
from tcnet.errors import TcnetError, unknown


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
    population: options.PopulationName = None,
) -> None:
    """Show how a cell works: gates, equilibria and excitability. In a network, each cell alone."""
    from tcnet.network.loading import is_network

    if out and os.path.lexists(out) and not out.is_dir():
        raise TcnetError(f"--out names a folder, but {out} is a file. Choose another.")
    # With --json the caller is a program, which gets no files that it did not ask for.
    folder = out or (None if json else Path(f"{Path(model).stem}_analysis"))
    if not is_network(model):
        options.refuse_for_one_cell(population=population)
        facts = _analyse(options.model_of(model, settings), current, folder, json)
    elif population:
        facts = _analyse(_cells_of(model, settings, population)[population], current, folder, json)
    else:
        each, cells = {}, _cells_of(model, settings, None)
        for name in cells:
            _check_may_write(folder and folder / name)
        for name, cell in cells.items():
            if not json:
                print(name)
            each[name] = _analyse(cell, current, folder and folder / name, json)
        facts = {"populations": each}
    if json:
        print_json(facts)


def _cells_of(
    name: str, settings: list[str] | None, chosen: str | None
) -> "dict[str, tcnet.Model]":
    """The model of each population of a network, or of the chosen one."""
    from tcnet.network import definition_of_network
    from tcnet.network.elements import Population

    network = tcnet.load_network(name)
    own = definition_of_network(network)
    network = network.replace(options.values_of(settings, own.parameters, own.per_cell_parameters))
    populations = definition_of_network(network).of(Population)
    if chosen and chosen not in populations:
        raise unknown("population of cells", chosen, populations)
    cells = {}
    for key in [chosen] if chosen else populations:
        if means := populations[key].means():
            note(f"Note: The cells of {key} differ in {', '.join(means)}. Their mean is taken.")
        cells[key] = populations[key].model.replace(**means)
    return cells


def _check_may_write(folder: Path | None) -> None:
    from tcnet.analysis.summary import PAGE, TABLE_SIGNS, analysis_folder

    if folder:
        analysis_folder(folder).check([*TABLE_SIGNS, PAGE])


def _analyse(
    cell: "tcnet.Model", current: str | None, folder: Path | None, json: bool
) -> Mapping[str, object]:
    from tcnet.analysis.summary import PAGE, analysis_folder

    _check_may_write(folder)
    note(f"Analysing {cell.name} with the noise off.")
    result = tcnet.analyze(cell, current)
    if not json:
        print(result.findings)
    for text in result.notes:
        note(f"Note: {text}")
    if folder:
        with analysis_folder(folder).replacing([PAGE]) as scratch:
            tcnet.plots.save_figure(tcnet.plots.plot_analysis(result), scratch[PAGE], dpi=110)
            tables = result.write_tables(folder)
        note(f"Wrote {', '.join([PAGE, *(path.name for path in tables)])} in {folder}.")
    return result.to_dict()
