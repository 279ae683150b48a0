"""`tcnet sweep`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli import sweep_options
from tcnet.cli.options import (
    ModelOrScript,
    PopulationName,
    RunOptions,
    TrialCount,
    with_shared_options,
)
from tcnet.cli.output import CheckFlag, JsonFlag, note, print_json
from tcnet.errors import TcnetError


@dataclass(frozen=True)
class _SweepRunOptions(RunOptions):
    settings: sweep_options.Settings = None
    trials: TrialCount = 30


@with_shared_options
def sweep(
    model: ModelOrScript,
    vary: sweep_options.Vary,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for spikes, map, table and report.")
    ],
    measure: sweep_options.Measures = None,
    sobol: Annotated[
        int | None, typer.Option(metavar="N", help="Sample the ranges that have no count.")
    ] = None,
    repeats: Annotated[
        int, typer.Option(metavar="N", help="Run each point with N input seeds.")
    ] = 1,
    window: sweep_options.Window = None,
    *,
    options: _SweepRunOptions,
    scheduler: sweep_options.SchedulerAddress = None,
    overwrite: sweep_options.Overwrite = False,
    dry_run: sweep_options.DryRun = False,
    json: JsonFlag = False,
    check: CheckFlag = False,
    population: PopulationName = None,
    cell: sweep_options.ScoredCells = None,
) -> None:
    """Map reliability and firing rate over parameter values. Run it again to resume."""
    of_model, of_measures = sweep_options.split_settings(options.settings, model)
    options = replace(options, settings=of_model)
    subject = sweep_options.subject_of(model, options, vary, population, cell)
    varied = subject.parse_vary(vary)
    for name in varied.keys() & {setting.partition("=")[0].strip() for setting in of_model}:
        raise TcnetError(f"{name} is both set and varied. Drop its --set or its --vary.")
    run = partial(
        tcnet.sweep,
        *subject.arguments,
        vary=varied,
        out=out,
        sobol=sobol,
        repeats=repeats,
        measures=measure or None,
        settings=of_measures,
        window=window,
        scheduler=scheduler,
        overwrite=overwrite,
        check=check,
        population=population,
        cells=cell or None,
        simulate_arguments=subject.simulate_arguments,
        **options.keywords,
    )
    if dry_run:
        cost = run(dry_run=True)
        print_json(vars(cost)) if json else print(cost)
        return
    with sweep_options.resumable(out, overwrite):
        result = run()
    if kept := result.points - result.simulated:
        note(f"{kept} of {result.points} points were in {out} already.")
    sweep_options.print_result(result, out, json)
