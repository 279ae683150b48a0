"""`tcnet reliability`: score the trials in any recording, or compare two conditions."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tcnet
from tcnet.cli import recording_options as options
from tcnet.cli.group_scores import groups_as_json, progress_bar
from tcnet.cli.output import JsonFlag, note, print_json, scores_as_json
from tcnet.errors import TcnetError
from tcnet.files import start_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tcnet.io.reading_options import ReadingOptions
    from tcnet.io.recording import Recording
    from tcnet.measures.groups import ReliabilityByGroup
    from tcnet.windows import Window

# A lone train with fewer spikes than this may be a list of trials with one spike each.
_FEW_SPIKES = 100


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
    from tcnet.io.reading_options import ReadingOptions
    from tcnet.measures.catalogue import select, without_driven

    settings = options.measure_settings(setting)
    select(without_driven(measure or None)[0], settings)  # Refuses a wrong name before any reading.
    rows = options.assignments(where, "--where", "condition=control", "--versus-where")
    reading = ReadingOptions(
        unit=unit,
        window=window,
        onsets=onsets,
        onsets_unit=onsets_unit,
        trials=trials,
        layout=layout,
        decimal=decimal,
        empty_lines=empty_lines,
        variable=variable,
        sheet=sheet,
        where=rows,
        pool=pool,
        ignore=ignore,
        population=population,
        cell=cell,
        sweeps=sweeps,
        channel=channel,
        channel_unit=channel_unit,
        threshold=threshold,
        hysteresis=hysteresis,
        bin=bin,
        rate=rate,
        traces=traces,
    )
    source = _Source(files, reading, by)
    other_rows = rows | options.assignments(versus_where, "--versus-where", "condition=drug")
    scoring = _Scoring(
        measures=measure or None,
        settings=settings,
        seed=seed,
        surrogates=surrogates,
        corrected=corrected,
        driven=driven,
        control_files=control,
        control_window=control_window,
    )
    output = _Output(as_json=as_json, plot=plot, table=out)
    is_comparison = bool(versus or versus_where)
    _check_options_agree(source, scoring, output, is_comparison)
    output.check_names(inputs=files + (control or []))
    if is_comparison:
        other = _Source(versus or files, replace(reading, where=other_rows))
        _compare(source, other, scoring, output)
    elif source.is_grouped:
        _score_groups(source, scoring, output)
    else:
        _score_one(source, scoring, output)


@dataclass(frozen=True)
class _Source:
    """Files and how to read them: as one cell in one condition, or as groups."""

    files: list[str]
    reading: "ReadingOptions"
    by: list[str] | None = None

    @property
    def is_grouped(self) -> bool:
        return bool(self.by) or self.reading.cell == "all"

    def read(self) -> Any:
        """The `Groups`, or else the `Recording`."""
        if self.is_grouped:
            return tcnet.read_groups(self.files, by=self.by, **vars(self.reading))
        return tcnet.read_trials(self.files, **vars(self.reading))


@dataclass(frozen=True)
class _Scoring:
    """What to measure, and against which control."""

    measures: list[str] | None
    settings: dict[str, dict[str, str]]
    seed: int
    surrogates: int
    corrected: bool
    driven: bool
    control_files: list[str] | None
    control_window: str | None

    @property
    def has_control(self) -> bool:
        return bool(self.control_files or self.control_window)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that all three ways of scoring take."""
        return {"settings": self.settings, "seed": self.seed, "surrogates": self.surrogates}


@dataclass(frozen=True)
class _Output:
    """Where the results go."""

    as_json: bool
    plot: Path | None
    table: Path | None

    def check_names(self, inputs: list[str]) -> None:
        """Refuse a file that cannot be written before the work, which may take minutes."""
        if self.plot:
            from tcnet.plots.style import figure_format

            figure_format(self.plot)
        if not (out := self.table):
            return
        if out.suffix.lower() != ".csv":
            raise TcnetError(f"--out writes a table, so its name must end in .csv; got {out}.")
        # A sorter's folder is read as a whole, so only earlier scores are replaced in it.
        is_among_inputs = out.resolve().parent in (Path(name).resolve() for name in inputs)
        if is_among_inputs and out.exists() and not start_of(out.resolve()).startswith(b"label,"):
            raise TcnetError(f"--out would write over {out}, which is read. Choose another name.")

    def say(self, text: str) -> None:
        """Print what was read. With --json, stdout holds nothing but the result."""
        if self.as_json:
            note(text)
        else:
            print(text)


def _check_options_agree(
    source: _Source, scoring: _Scoring, output: _Output, is_comparison: bool
) -> None:
    """Refuse options that do not go together."""
    if output.plot and is_comparison:
        raise TcnetError("--plot draws one condition. Leave out --versus, and draw each in turn.")
    if scoring.corrected and not is_comparison:
        raise TcnetError("--corrected goes with --versus; one condition's table shows both scores.")
    if is_comparison and scoring.has_control:
        raise TcnetError("A control belongs to one condition. Leave out --versus, and score each.")
    if scoring.control_window and not source.reading.window:
        raise TcnetError("--control-window needs the window to score too, such as --window 0s:5s.")
    if is_comparison and (source.is_grouped or output.table):
        raise TcnetError(
            "--versus compares two conditions. Leave it out to use --by, --cell all or --out."
        )
    if source.reading.traces and (source.is_grouped or not output.plot):
        raise TcnetError("--traces draws one cell in one condition, and needs --plot FILE.")


def _score_one(source: _Source, scoring: _Scoring, output: _Output) -> None:
    """Score one cell in one condition."""
    recording = source.read()
    output.say(recording.summary)
    if output.plot and source.reading.traces:
        _write_figure(tcnet.plots.plot_traces(recording), output.plot)
    _check_is_repeated(recording, source)
    control = _read_control(source, scoring, output, (recording[0].t_start, recording[0].t_stop))
    result = tcnet.reliability(
        recording,
        scoring.measures,
        control=control or scoring.driven or None,
        control_window=scoring.control_window,
        **scoring.keywords,
    )
    if output.plot and not source.reading.traces:
        _write_figure(tcnet.plots.plot_reliability(recording, result), output.plot)
    if output.table:
        from tcnet.measures.groups import as_one_row

        _write_table(as_one_row(" ".join(source.files), recording, result), output.table)
    if output.as_json:
        print_json(_counts(recording) | scores_as_json(result))
    else:
        print(result)


def _score_groups(source: _Source, scoring: _Scoring, output: _Output) -> None:
    """Score each cell or condition, with a row for each."""
    groups = source.read()
    output.say(groups.summary)
    control = _read_control(source, scoring, output, source.reading.window or groups.window)
    with progress_bar(len(groups)) as advance:
        table = tcnet.reliability_by_group(
            groups,
            scoring.measures,
            control=control or scoring.driven or None,
            control_window=scoring.control_window,
            progress=advance,
            **scoring.keywords,
        )
    if output.as_json:
        print_json({"summary": groups.summary, "groups": groups_as_json(table)})
    else:
        print(table)
    if output.table:
        _write_table(table, output.table)
    if output.plot:
        _write_figure(tcnet.plots.plot_groups(groups, table), output.plot)


def _compare(source: _Source, other: _Source, scoring: _Scoring, output: _Output) -> None:
    """Score two conditions, and test their difference."""
    a, b = source.read(), other.read()
    for recording in a, b:
        output.say(recording.summary)
        _check_is_repeated(recording, source)
    corrected = scoring.corrected
    rows = tcnet.compare(
        a, b, scoring.measures, corrected=corrected, driven=scoring.driven, **scoring.keywords
    )
    if output.as_json:
        about = {"a": _counts(a), "b": _counts(b), "corrected": corrected, "driven": rows.driven}
        print_json(about | {"measures": {name: asdict(row) for name, row in rows.items()}})
    else:
        print(rows)


def _read_control(source: _Source, scoring: _Scoring, output: _Output, scored: "Window") -> Any:
    """The control, read as `source` is, or None. By default it has the `scored` window."""
    if not scoring.has_control:
        return None
    reading = replace(
        source.reading,
        window=scoring.control_window or scored,
        pool=[*(source.reading.pool or []), "current"],  # A control's currents differ on purpose.
        traces=False,
    )
    if scoring.control_files:  # --trials and --sweeps are about FILE.
        reading = replace(reading, trials=None, sweeps=None)
    control = _Source(scoring.control_files or source.files, reading, source.by).read()
    output.say(f"Control: {control.summary}")
    return control


def _check_is_repeated(recording: "Recording", source: _Source) -> None:
    if len(recording) > 1:
        return
    message = (
        "Reliability needs at least 2 trials, and this is one. Name more files, or cut a long "
        "train with --onsets."
    )
    is_uncut_train = recording.is_read_as_one_train and not source.reading.onsets
    if is_uncut_train and len(recording[0]) < _FEW_SPIKES:
        message += " If each line is a trial with one spike, pass --layout rows."
    raise TcnetError(message)


def _write_figure(figure: "Figure", path: Path) -> None:
    tcnet.plots.save_figure(figure, path)
    note(f"Wrote {path}.")


def _write_table(table: "ReliabilityByGroup", path: Path) -> None:
    table.save(path)
    note(f"Wrote {path}.")


def _counts(recording: "Recording") -> dict[str, object]:
    """What the JSON says of the trials that were read."""
    return {
        "trials": len(recording),
        "spikes": sum(map(len, recording)),
        "spikes_per_trial": [len(train) for train in recording],
        "window_ms": [float(recording[0].t_start), float(recording[0].t_stop)],
        "unit": recording.unit,
    }
