"""`tcnet reliability`: score the trials in any recording, or compare two conditions."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from typer import Argument, Option

import tcnet
from tcnet.cli import recording_options as options
from tcnet.cli.group_scores import groups_as_json, progress_bar
from tcnet.cli.output import JsonFlag, note, print_json, scores_as_json
from tcnet.errors import TcnetError

if TYPE_CHECKING:
    from tcnet.io.recording import Recording


class _Scoring(TypedDict):
    seed: int
    surrogates: int
    settings: dict[str, dict[str, str]]


def reliability(
    files: Annotated[
        list[str], Argument(metavar="FILE", help="Trials, sweeps, or a sorter's folder.")
    ],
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
    threshold: options.Threshold = None,
    hysteresis: options.Hysteresis = None,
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
    by: options.By = None,
    pool: options.Pool = None,
    ignore: options.Ignore = None,
    sweeps: options.Sweeps = None,
    bin: options.Bin = None,
    rate: options.Rate = None,
    onsets_unit: options.OnsetsUnit = None,
    empty_lines: options.EmptyLines = None,
    traces: Annotated[
        bool, Option("--traces", help="Make --plot draw the voltage, with the spikes marked.")
    ] = False,
    out: Annotated[
        Path | None, Option("--out", "--csv", metavar="FILE.csv", help="Write the scores as CSV.")
    ] = None,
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
    is_grouped = bool(by) or cell == "all"
    if versus and (is_grouped or out):
        raise TcnetError(
            "--versus compares two conditions. Leave it out to use --by, --cell all or --out."
        )
    if traces and (is_grouped or not plot):
        raise TcnetError("--traces draws one cell in one condition, and needs --plot FILE.")
    _check_outputs(plot, out, files + (control or []) + [onsets or ""])
    read: Callable[..., Any] = partial(
        partial(tcnet.read_groups, by=by) if is_grouped else tcnet.read_trials,
        unit=unit,
        window=window,
        onsets=onsets,
        trials=trials,
        layout=layout,
        decimal=decimal,
        variable=variable,
        sheet=sheet,
        population=population,
        cell=cell,
        channel=channel,
        channel_unit=channel_unit,
        threshold=threshold,
        hysteresis=hysteresis,
        bin=bin,
        rate=rate,
        sweeps=sweeps,
        pool=pool,
        ignore=ignore,
        onsets_unit=onsets_unit,
        empty_lines=empty_lines,
    )
    scoring = _Scoring(seed=seed, surrogates=surrogates, settings=settings)
    # With --json, stdout holds nothing else.
    say = note if as_json else print

    def read_control(scored: object) -> Any:
        if not (control or control_window):
            return None
        # --trials and --sweeps are about FILE. A control's currents differ on purpose.
        own = {"pool": [*(pool or []), "current"]}
        own |= dict.fromkeys(["trials", "sweeps"] if control else [])  # type: ignore[arg-type]
        against = read(control or files, where=rows_a, window=control_window or scored, **own)
        say(f"Control: {against.summary}")
        return against

    if is_grouped:
        groups = read(files, where=rows_a)
        say(groups.summary)
        against = read_control(window or groups.window)
        with progress_bar(len(groups)) as advance:
            table = tcnet.reliability_by_group(
                groups,
                measure or None,
                control=against or driven or None,
                control_window=control_window,
                progress=advance,
                **scoring,
            )
        print_json(
            {"summary": groups.summary, "groups": groups_as_json(table)}
        ) if as_json else print(table)
        _write(out, table.save)
        _write(
            plot, lambda path: tcnet.plots.save_figure(tcnet.plots.plot_groups(groups, table), path)
        )
        return
    conditions = [
        read(paths, where=rows, traces=traces)
        for paths, rows in ((files, rows_a), (versus, rows_b))
        if paths
    ]
    for recording in conditions:
        say(recording.summary)
        if traces:
            _write(plot, partial(tcnet.plots.save_figure, tcnet.plots.plot_traces(recording)))
        if len(recording) < 2:
            lines = "one train" in recording.summary and not onsets
            raise TcnetError(
                "Reliability needs at least 2 trials, and this is one. Name more files, or cut a "
                "long train with --onsets."
                + " If each line is a trial with one spike, pass --layout rows."
                * (lines and len(recording[0]) < 100)
            )
    if versus:
        a, b = conditions
        rows = tcnet.compare(a, b, measure or None, corrected=corrected, driven=driven, **scoring)
        about = {"a": _counts(a), "b": _counts(b), "corrected": corrected, "driven": rows.driven}
        measures = {name: asdict(row) for name, row in rows.items()}
        print_json(about | {"measures": measures}) if as_json else print(rows)
        return
    recording = conditions[0]
    against = read_control((recording[0].t_start, recording[0].t_stop))
    result = tcnet.reliability(
        recording,
        measure or None,
        control=against or driven or None,
        control_window=control_window,
        **scoring,
    )
    if plot and not traces:
        _write(
            plot, partial(tcnet.plots.save_figure, tcnet.plots.plot_reliability(recording, result))
        )
    if out:
        from tcnet.measures.groups import as_one_row

        _write(out, as_one_row(" ".join(files), recording, result).save)
    print_json(_counts(recording) | scores_as_json(result)) if as_json else print(result)


def _check_outputs(plot: Path | None, out: Path | None, inputs: list[str]) -> None:
    """Before the work, which may take minutes."""
    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)
    if out and out.suffix.lower() != ".csv":
        raise TcnetError(f"--out writes a table, so its name must end in .csv; got {out}.")
    read = [path for name in inputs for path in (name, *glob(name))]  # noqa: PTH207
    if out and out.resolve() in (Path(path).resolve() for path in read):
        raise TcnetError(f"--out would write over {out}, which is read. Choose another name.")


def _write(path: Path | None, write: Callable[[Path], None]) -> None:
    if path:
        write(path)
        note(f"Wrote {path}.")


def _counts(recording: "Recording") -> dict[str, object]:
    return {
        "trials": len(recording),
        "spikes": sum(map(len, recording)),
        "spikes_per_trial": [len(train) for train in recording],
        "window_ms": [float(recording[0].t_start), float(recording[0].t_stop)],
        "unit": recording.unit,
    }
