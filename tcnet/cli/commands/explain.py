"""`tcnet explain`."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import tcnet
from tcnet.cli import sweep_options
from tcnet.cli.options import (
    ModelOrScript,
    PopulationName,
    RunOptions,
    flag,
    with_shared_options,
)
from tcnet.cli.output import CheckFlag, JsonFlag, check_as_json, note, print_json

_FACTS = (
    "summary",
    "model",
    "measure",
    "driven",
    "driven_ci",
    "rate_hz",
    "trials",
    "repeats",
    "current",
)


@dataclass(frozen=True)
class _ExplainRunOptions(RunOptions):
    settings: sweep_options.Settings = None
    trials: Annotated[int, flag("--trials", "N", "The number of trials in each repeat.")] = 16
    duration: Annotated[
        str | None, flag("--duration", "TIME", "The length of a trial; 5s unless given.")
    ] = None


@with_shared_options
def explain(
    model: ModelOrScript,
    vary: Annotated[
        list[str] | None,
        flag(
            "--vary",
            "NAME[=LOW:HIGH]",
            "A parameter to try, in place of all conductances, strengths and sizes of noise. "
            "NAME is doubled, NAME=VALUE is set, and NAME=A,B compares two values. A range adds "
            "Sobol indices.",
        ),
    ] = None,
    measure: Annotated[
        str, flag("--measure", "NAME", "The measure whose driven score is explained.")
    ] = "schreiber",
    out: Annotated[
        Path | None, flag("--out", "DIR", "A folder for tables, figure and spikes. It resumes.")
    ] = None,
    plot: Annotated[
        Path | None, flag("--plot", "FILE", "Draw the ranking and the rasters.")
    ] = None,
    current: Annotated[
        str | None, flag("--current", "NAME", "The parameter that restores the firing rate.")
    ] = None,
    sobol: Annotated[
        int | None, flag("--sobol", "N", "The size of the sample of the ranges; 256 unless given.")
    ] = None,
    repeats: Annotated[
        int, flag("--repeats", "N", "Sets of trials, each with its own noise and input.")
    ] = 10,
    window: sweep_options.Window = None,
    *,
    options: _ExplainRunOptions,
    scheduler: sweep_options.SchedulerAddress = None,
    overwrite: sweep_options.Overwrite = False,
    dry_run: sweep_options.DryRun = False,
    json: JsonFlag = False,
    check: CheckFlag = False,
    population: PopulationName = None,
    cell: sweep_options.ScoredCells = None,
) -> None:
    """Find which currents and synapses decide how reliably a cell follows its input."""
    from tcnet.cli.subject import SubjectRequest, subject_of

    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)
    of_model, of_measures = sweep_options.split_settings(options.settings, model)
    options = replace(options, settings=of_model)
    subject = subject_of(
        SubjectRequest(model, options, vary or (), population=population), cell or None
    )
    run = partial(
        tcnet.explain,
        subject.model,
        subject.stimulus,
        set=subject.following,
        vary=subject.parse_names_or_vary(vary or ()),
        measure=measure,
        settings=of_measures,
        out=out,
        current=current,
        sobol=sobol,
        repeats=repeats,
        window=window,
        scheduler=scheduler,
        overwrite=overwrite,
        check=check,
        population=population,
        cells=cell or None,
        **options.keywords,
    )
    if dry_run:
        cost = run(dry_run=True)
        print_json(vars(cost)) if json else print(cost)
        return
    with sweep_options.resumable(out, overwrite):
        result = run()
    if plot:
        tcnet.plots.save_figure(result.plot(), plot)
        note(f"Wrote {plot}.")
    if out:
        note(f"Wrote the tables and the figure to {out}.")
    print_json(_as_json(result)) if json else print(result)


def _as_json(result: "tcnet.Explanation") -> dict[str, object]:
    facts = {key: getattr(result, key) for key in _FACTS}
    facts["effects"] = {
        name: asdict(each)
        | {key: getattr(each, key) for key in ("is_significant", "is_significant_at_equal_rate")}
        for name, each in result.effects.items()
    }
    if result.indices:
        facts["indices"] = {name: asdict(each) for name, each in result.indices.items()}
        facts["null_level"] = result.null_level
        pairs = result.interactions.items()
        facts["interactions"] = [{"parameters": pair, "share": share} for pair, share in pairs]
    return facts | check_as_json(result.check)
