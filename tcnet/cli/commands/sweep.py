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
    ParameterSetsFile,
    PopulationName,
    RecordDt,
    RunOptions,
    TrialCount,
    with_shared_options,
)
from tcnet.cli.output import CheckFlag, JsonFlag, note, print_json


@dataclass(frozen=True)
class _SweepRunOptions(RunOptions):
    settings: sweep_options.Settings = None
    trials: TrialCount = 30


@with_shared_options
def sweep(
    model: ModelOrScript,
    *,
    vary: sweep_options.Vary = None,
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
    options: _SweepRunOptions,
    scheduler: sweep_options.SchedulerAddress = None,
    overwrite: sweep_options.Overwrite = False,
    dry_run: sweep_options.DryRun = False,
    json: JsonFlag = False,
    check: CheckFlag = False,
    population: PopulationName = None,
    cell: sweep_options.ScoredCells = None,
    parameter_sets: ParameterSetsFile = None,
    record: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A variable whose traces are kept too.")
    ] = None,
    record_dt: RecordDt = "0.1 ms",
) -> None:
    """Map reliability and firing rate over parameter values. Run it again to resume."""
    from tcnet.cli.subject import SubjectRequest, check_not_set, subject_of
    from tcnet.io.parameter_sets import ParameterSets

    of_model, of_measures = sweep_options.split_settings(options.settings, model)
    options = replace(options, settings=of_model)
    sets = ParameterSets.read(parameter_sets) if parameter_sets else None
    request = SubjectRequest(model, options, vary or (), sets, population, record or ())
    subject = subject_of(request, cell or None)
    varied = subject.parse_vary(request.vary)
    check_not_set(request, subject)
    run = partial(
        tcnet.sweep,
        subject.model,
        subject.stimulus,
        set=subject.following,
        vary=varied,
        parameter_sets=sets,
        record=request.record,
        record_dt=record_dt,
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
