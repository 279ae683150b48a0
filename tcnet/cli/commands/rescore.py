"""`tcnet rescore`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli import options, recording_options, sweep_options
from tcnet.cli.output import JsonFlag
from tcnet.errors import TcnetWarning


def rescore(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    measure: sweep_options.Measures = None,
    window: sweep_options.Window = None,
    population: options.PopulationName = None,
    cell: sweep_options.ScoredCells = None,
    workers: options.Workers = None,
    json: JsonFlag = False,
    setting: recording_options.Settings = None,
) -> None:
    """Add measures to a stored sweep. Nothing is simulated, and its map is drawn again."""
    # Rescoring ends with the same warnings.
    with warnings.catch_warnings(action="ignore", category=TcnetWarning):
        stored = tcnet.open_sweep(folder)
    result = stored.rescore(
        measure or (),
        population=population,
        cells=cell or None,
        window=window,
        workers=workers,
        settings=recording_options.measure_settings(setting),
    )
    sweep_options.print_result(result, folder, json)
