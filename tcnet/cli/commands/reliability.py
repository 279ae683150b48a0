"""`tcnet reliability`: score the trials in any recording, or compare two conditions."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

from typer import Argument, Option

import tcnet
from tcnet.cli import recording_options as options
from tcnet.cli.output import JsonFlag, note, print_json, scores_as_json
from tcnet.errors import TcnetError

if TYPE_CHECKING:
    from tcnet.io.recording import Recording


class _Scoring(TypedDict):
    seed: int
    surrogates: int
    settings: dict[str, dict[str, str]]


def reliability(
    files: Annotated[list[str], Argument(metavar="FILE", help="One cell's trials.")],
    unit: options.Unit = None,
    window: options.Window = None,
    measure: options.Measures = None,
    setting: options.Settings = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw trials and scores.")] = None,
    versus: Annotated[
        list[str] | None,
        Option(metavar="FILE...", help="Compare with the condition in the files that follow."),
    ] = None,
    versus_where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Compare with these rows, by default of FILE itself."),
    ] = None,
    corrected: Annotated[bool, Option("--corrected", help="Compare corrected scores.")] = False,
    seed: options.Seed = 0,
    surrogates: options.Surrogates = 119,
    onsets: options.Onsets = None,
    trials: options.Trials = None,
    layout: options.Layout = None,
    decimal: options.Decimal = None,
    variable: options.Variable = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    population: options.Population = None,
    cell: options.Cell = None,
    channel: options.Channel = None,
    channel_unit: options.ChannelUnit = None,
    threshold: options.Threshold = "0mV",
    hysteresis: options.Hysteresis = "20mV",
    as_json: JsonFlag = False,
    control: Annotated[
        list[str] | None,
        Option(metavar="FILE...", help="The control: trials with a different stimulus on each."),
    ] = None,
    control_window: Annotated[
        str | None,
        Option(metavar="START:STOP", help="The part of the trials that serves as the control."),
    ] = None,
    driven: Annotated[
        bool, Option("--driven", help="Compare the driven scores of two saved runs.")
    ] = False,
) -> None:
    """Score recorded or saved trials against chance, or against a control."""
    from tcnet.measures.catalogue import select, without_driven

    settings = options.measure_settings(setting)
    select(without_driven(measure or None)[0], settings)
    rows_a = options.assignments(where, "--where", "condition=control")
    rows_b = rows_a | options.assignments(versus_where, "--versus-where", "condition=drug")
    versus = versus or (files if versus_where else None)
    if plot and versus:
        raise TcnetError("--plot draws one condition. Leave out --versus, and draw each in turn.")
    if corrected and not versus:
        raise TcnetError("--corrected goes with --versus; one condition's table shows both scores.")
    if versus and (control or control_window):
        raise TcnetError("A control belongs to one condition. Leave out --versus, and score each.")
    if control_window and not window:
        raise TcnetError("--control-window needs the window to score too, such as --window 0s:5s.")
    read = partial(
        tcnet.read_trials, unit=unit, window=window, onsets=onsets, trials=trials, layout=layout,
        decimal=decimal, variable=variable, sheet=sheet, population=population, cell=cell,
        channel=channel, channel_unit=channel_unit, threshold=threshold, hysteresis=hysteresis,
    )  # fmt: skip
    conditions = [
        read(paths, where=rows) for paths, rows in ((files, rows_a), (versus, rows_b)) if paths
    ]
    for recording in conditions:
        # With --json, stdout holds nothing else.
        (note if as_json else print)(recording.summary)
        if len(recording) < 2:
            raise TcnetError(
                "Reliability needs at least 2 trials, and this is one. Name more files, cut a long "
                "train with --onsets, or pass --layout rows if each line is a trial."
            )
    scoring = _Scoring(seed=seed, surrogates=surrogates, settings=settings)
    if versus:
        a, b = conditions
        rows = tcnet.compare(a, b, measure or None, corrected=corrected, driven=driven, **scoring)
        about = {"a": _counts(a), "b": _counts(b), "corrected": corrected, "driven": rows.driven}
        measures = {name: asdict(row) for name, row in rows.items()}
        print_json(about | {"measures": measures}) if as_json else print(rows)
        return
    recording, against = conditions[0], None
    if control or control_window:
        edges = recording[0].t_start, recording[0].t_stop
        # --trials counts those of FILE, and says nothing of other files.
        count = None if control else trials
        against = read(control or files, where=rows_a, window=control_window or edges, trials=count)
        (note if as_json else print)(f"Control: {against.summary}")
    result = tcnet.reliability(
        recording, measure or None, control=against or driven or None,
        control_window=control_window, **scoring,
    )  # fmt: skip
    if plot:
        tcnet.plots.save_figure(tcnet.plots.plot_reliability(recording, result), plot)
        note(f"Wrote {plot}.")
    print_json(_counts(recording) | scores_as_json(result)) if as_json else print(result)


def _counts(recording: "Recording") -> dict[str, object]:
    return {
        "trials": len(recording),
        "spikes": sum(map(len, recording)),
        "spikes_per_trial": [len(train) for train in recording],
        "window_ms": [float(recording[0].t_start), float(recording[0].t_stop)],
        "unit": recording.unit,
    }
