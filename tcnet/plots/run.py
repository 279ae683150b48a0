"""A simulated run: recorded variables above the raster."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import neo
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcnet.errors import TcnetError
from tcnet.io.run import mean_rate
from tcnet.plots.raster import plot_raster
from tcnet.plots.style import BLACK, COLOURS, GREY, new_axes, new_figure

_TRACES_SHOWN, _COLUMNS_SHOWN, _SETS_SHOWN, _MOST_BINS = 3, 20, 4, 1000
# Its height, and what draws it.
_Panel = tuple[float, Callable[[Axes], None]]


def plot_signal(signal: neo.AnalogSignal, ax: Axes | None = None, **style: object) -> Axes:
    """Draw each column of a signal against time in ms.

    Parameters
    ----------
    signal : neo.AnalogSignal
        The signal, such as one from ``Run.signals``. Its name and unit label the axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **style
        Keywords for Matplotlib's ``Axes.plot``, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = ax or new_axes(8, 3)
    ax.plot(signal.times.rescale("ms").magnitude, signal.magnitude, **({"lw": 0.8} | style))  # type: ignore[arg-type]
    unit = signal.dimensionality.string.replace("**2", "²").replace("uA", "µA")
    label = signal.name if unit == "dimensionless" else f"{signal.name} ({unit})"
    ax.set(xlabel="Time (ms)", ylabel=label)
    return ax


def plot_run(run: neo.Block) -> Figure:
    """Draw a simulated run: its recorded variables, any input spikes, and its spikes.

    Variables are drawn for the first trials only. The raster of a single cell has a row for each
    trial. That of a larger population has a row for each cell on the first trial, with the mean
    rate below it. A control is drawn beside the trials.

    Parameters
    ----------
    run : Run
        What ``tcnet.simulate`` or ``tcnet.load_run`` returned.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.

    Examples
    --------
    >>> import tcnet
    >>> figure = tcnet.plots.plot_run(tcnet.simulate("lif", tcnet.Step("0.3 nA")))
    """
    runs = {str(run.name): run}
    if (control := getattr(run, "control", None)) is not None:
        runs[f"{run.name}: control"] = control
    panels = {title: _panels(each) for title, each in runs.items()}
    if not (heights := [height for height, _ in panels[str(run.name)]]):
        raise TcnetError("This run has no spiking cells and no recorded variables to draw.")
    figure = new_figure(4 + 5 * len(runs), 0.8 + min(sum(heights), 1.15 * len(heights) + 2.5))
    columns = figure.subplots(
        len(heights), len(runs), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    ).T
    for (title, each), axes in zip(panels.items(), columns, strict=True):
        for (_, draw), ax in zip(each, axes, strict=True):
            draw(ax)
            ax.label_outer()
        axes[0].set_title(title, loc="left", parse_math=False)
    figure.align_ylabels()
    return figure


def _panels(run: neo.Block) -> list[_Panel]:
    """From top to bottom. In a network, each population's variables stand above its raster."""
    first = run.segments[0]
    sizes = Counter(train.annotations["population"] for train in first.spiketrains)
    owners = [signal.annotations.get("population") for signal in _traces(first)]
    is_one = len(sizes) < 2
    # The population above whose raster each trace stands, or None for the top of the figure.
    places = [owner if owner in sizes and not is_one else None for owner in owners]

    def traces_above(population: str | None) -> list[_Panel]:
        chosen = (k for k, place in enumerate(places) if place == population)
        return [(2.0, partial(_draw_traces, run, k, is_one)) for k in chosen]

    panels = traces_above(None)
    if first.events:
        panels.append((0.4, partial(_draw_input, first)))
    for name, size in sizes.items():
        panels += traces_above(name)
        panels.append((2.0, partial(_draw_raster, run, name, size, is_one)))
        if size > 1:
            panels.append((1.2, partial(_draw_rate, first, name)))
    return panels


def _traces(trial: neo.Segment) -> list[neo.AnalogSignal]:
    """Not those that hold only the values at a script's end."""
    signals = (*trial.analogsignals, *trial.irregularlysampledsignals)
    return [signal for signal in signals if signal.annotations.get("monitor") != "end"]


def _draw_traces(run: neo.Block, k: int, is_one_population: bool, ax: Axes) -> None:
    """Signal number `k`: of one cell on the first few trials, or of many on the first."""
    every = _traces(run.segments[0])
    signal = every[k]
    shown = run.segments[: _TRACES_SHOWN if signal.shape[1] == 1 else 1]
    # Parameter sets are different cells, so a few are drawn, each in its own colour.
    most = _SETS_SHOWN if "parameter_sets" in run.annotations else _COLUMNS_SHOWN
    step = math.ceil(signal.shape[1] / most)
    for number, (trial, colour) in enumerate(zip(shown, COLOURS, strict=False)):
        plot_signal(_traces(trial)[k][:, ::step], ax, color=colour, label=f"trial {number}")
    if 1 < len(cells := signal.annotations.get("cells", [])[::step]) <= len(COLOURS):
        for line, colour, cell in zip(ax.lines, COLOURS, cells, strict=False):
            line.set(color=colour, label=f"cell {cell}")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if "monitor" in signal.annotations or not is_one_population:
        which = f", 1 in {step}" if step > 1 else ""
        ax.set_ylabel(f"{signal.annotations['population']}{which}\n{ax.get_ylabel()}")
    if len(shown) > 1 and all(earlier.shape[1] > 1 for earlier in every[:k]):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(shown), frameon=False)


def _draw_input(trial: neo.Segment, ax: Axes) -> None:
    ax.eventplot([event.times.rescale("ms").magnitude for event in trial.events], colors=GREY)
    ax.set(ylabel="Input", yticks=[])


def _draw_raster(run: neo.Block, name: str, size: int, is_one_population: bool, ax: Axes) -> None:
    if size > 1:
        trials, label = run.segments[:1], f"Cell of {name}"
        if sets := len(next(iter(run.annotations.get("parameter_sets", {}).values()), ())):
            label = f"{label},\nset after set" if size > sets else f"Parameter set\nof {name}"
        if size == sets and is_one_population:
            label = "Parameter set"
    else:
        trials, label = run.segments, "Trial" if is_one_population else f"Trial of {name}"
    plot_raster([train for each in trials for train in _trains(each, name)], ax).set_ylabel(label)


def _draw_rate(trial: neo.Segment, name: str, ax: Axes) -> None:
    trains = _trains(trial, name)
    duration = float(trains[0].duration.rescale("ms"))
    width = min(5.0, duration / 10)
    width *= math.ceil(duration / width / _MOST_BINS)
    rate = mean_rate(trains, f"{width} ms")
    edges = float(rate.t_start) + width * np.arange(len(rate) + 1)
    ax.stairs(rate.magnitude.ravel(), edges, color=BLACK, linewidth=0.8)
    has_sets = "parameter_set" in trains[0].annotations
    ax.set(xlabel="Time (ms)", ylabel="Mean rate of\nall sets (Hz)" if has_sets else "Rate (Hz)")


def _trains(trial: neo.Segment, name: str) -> list[neo.SpikeTrain]:
    return [train for train in trial.spiketrains if train.annotations["population"] == name]
