"""`tcnet fit`: from a current-clamp recording to a model file, with its scores."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tcnet
from tcnet.cli import recording_options as options
from tcnet.cli.output import JsonFlag, note, print_json, print_table
from tcnet.errors import TcnetError, unknown


def fit(
    training: Annotated[Path, Argument(metavar="TRAINING", help="The recording to fit.")],
    test: Annotated[
        Path | None,
        Option(metavar="FILE", help="Repeats to score on. Default: the last fifth of TRAINING."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="MODEL.toml", help="Write the model.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw voltage, rasters and filters.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="lif|gif|coupled", help="Take this model, not the chosen one.")
    ] = None,
    refractory: Annotated[
        str | None, Option(metavar="TIME", help="The refractory period. Default: estimated.")
    ] = None,
    trials: Annotated[int, Option(metavar="N", help="Model trials to score.")] = 200,
    seed: Annotated[int, Option(metavar="N", help="Seed of the model's noise.")] = 0,
    threshold: options.Threshold = None,
    channel: options.Channel = None,
    channel_unit: options.ChannelUnit = None,
    current_channel: Annotated[
        str | None, Option(metavar="NAME|NUMBER", help="The current channel, numbered from 0.")
    ] = None,
    current_unit: options.ChannelUnit = None,
    current: Annotated[
        Path | None, Option(metavar="FILE", help="The current, if TRAINING does not hold it.")
    ] = None,
    test_current: Annotated[
        Path | None, Option(metavar="FILE", help="The same for the test recording.")
    ] = None,
    current_delay: Annotated[
        str | None, Option(metavar="TIME", help="When in a sweep the --current file began.")
    ] = None,
    test_current_delay: Annotated[
        str | None, Option(metavar="TIME", help="The same for --test-current.")
    ] = None,
    sweeps: options.Sweeps = None,
    test_sweeps: Annotated[
        str | None, Option(metavar="LIST", help="The same for the test recording.")
    ] = None,
    where: options.Where = None,
    rate: options.Rate = None,
    unit: options.Unit = None,
    variable: options.Variable = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model to a recording. Three kinds are scored on spikes that they never saw."""
    from tcnet.fitting.fitted_models import TITLES

    if model is not None and model not in TITLES:
        raise unknown("model", model, TITLES)
    if out and out.suffix.lower() != ".toml":
        raise TcnetError(f"--out writes a model file, so its name must end in .toml; got {out}.")
    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)
    note(f"Fitting {training} ...")
    result = tcnet.fit(
        training,
        test,
        threshold=threshold,
        refractory=refractory,
        trials=trials,
        seed=seed,
        channel=channel,
        channel_unit=channel_unit,
        current_channel=current_channel,
        current_unit=current_unit,
        current=current,
        test_current=test_current,
        current_delay=current_delay,
        test_current_delay=test_current_delay,
        sweeps=sweeps,
        test_sweeps=test_sweeps,
        where=options.assignments(where, "--where", "electrode=left"),
        rate=rate,
        unit=unit,
        variable=variable,
    )
    kind = result.kind_of(model)
    if as_json:
        print_json(result.to_dict(kind))
    else:
        print(result.summary)
        header, *rows = result.table()
        print_table(header, rows)
    if out:
        result.models[kind].save(out)
        note(f"Wrote the {TITLES[kind]} to {out}")
    if plot:
        tcnet.plots.save_figure(tcnet.plots.plot_fit(result, kind), plot)
        note(f"Wrote {plot}")
