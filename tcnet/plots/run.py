"""A simulated run: recorded variables above the raster."""

from collections.abc import Sequence

import neo
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcnet.plots.raster import plot_raster
from tcnet.plots.style import COLOURS, GREY, new_axes, new_figure

_TRACES_SHOWN = 3


def plot_signal(signal: neo.AnalogSignal, ax: Axes | None = None, **style: object) -> Axes:
    """Draw each column of a signal against time in ms. `style` goes to `Axes.plot`."""
    ax = ax or new_axes(8, 3)
    ax.plot(signal.times.rescale("ms").magnitude, signal.magnitude, **({"lw": 0.8} | style))  # type: ignore[arg-type]
    unit = signal.dimensionality.string.replace("**2", "²").replace("uA", "µA")
    label = signal.name if unit == "dimensionless" else f"{signal.name} ({unit})"
    ax.set(xlabel="Time (ms)", ylabel=label)
    return ax


def plot_run(run: neo.Block) -> Figure:
    """Each recorded variable on the first few trials, any input spikes, and a raster.

    The raster has a row for each trial of a lone cell. For a network it shows the cells of each
    population on the first trial. A control is drawn in the same way, beside the trials.
    """
    first = run.segments[0]
    populations = {train.annotations["population"] for train in first.spiketrains}
    heights = [2.0] * len(first.analogsignals) + [0.4] * bool(first.events)
    heights += [2.0] * len(populations)
    runs = {str(run.name): run}
    if (control := getattr(run, "control", None)) is not None:
        runs[f"{run.name}: control"] = control
    figure = new_figure(4 + 5 * len(runs), 0.8 + sum(heights))
    columns = figure.subplots(
        len(heights), len(runs), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    ).T
    for (title, each), axes in zip(runs.items(), columns, strict=True):
        _plot_panels(each, axes)
        axes[0].set_title(title, loc="left", parse_math=False)
    return figure


def _plot_panels(run: neo.Block, axes: Sequence[Axes]) -> None:
    first, panels = run.segments[0], iter(axes)
    is_cell = len(first.spiketrains) == 1
    populations = dict.fromkeys(train.annotations["population"] for train in first.spiketrains)
    for k, (signal, ax) in enumerate(zip(first.analogsignals, panels, strict=False)):
        shown = run.segments[: _TRACES_SHOWN if signal.shape[1] == 1 else 1]
        for number, (trial, colour) in enumerate(zip(shown, COLOURS, strict=False)):
            plot_signal(trial.analogsignals[k], ax, color=colour, label=f"trial {number}")
        if len(shown) > 1 and k == 0:
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(shown), frameon=False)
    if first.events:
        ax = next(panels)
        ax.eventplot([event.times.rescale("ms").magnitude for event in first.events], colors=GREY)
        ax.set(ylabel="Input", yticks=[])
    for name, ax in zip(populations, panels, strict=False):
        trials = run.segments if is_cell else [first]
        trains = [t for s in trials for t in s.spiketrains if t.annotations["population"] == name]
        plot_raster(trains, ax).set_ylabel("Trial" if is_cell else f"Cell of {name}")
    for ax in axes:
        ax.label_outer()
