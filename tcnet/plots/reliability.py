"""A cell's trials beside their control, their shuffled autocorrelogram and their scores."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcnet.measures.families import correlogram
from tcnet.measures.families.mainen import events_as_scored
from tcnet.measures.scores import Reliability
from tcnet.measures.tables import titled
from tcnet.measures.trials import Trains, Trials, as_trials
from tcnet.plots.raster import draw_ticks
from tcnet.plots.style import BLACK, BLUE, GREY, ORANGE, new_axes, new_figure
from tcnet.text import plural
from tcnet.windows import Window

# The correlogram reaches this many jitters to each side, or this far where there is no peak.
_JITTERS_SHOWN, _USUAL_LAG, _SHORTEST_LAG = 15, 0.05, 0.002


def plot_reliability(spiketrains: Trains, result: Reliability) -> Figure:
    """Draw a cell's trials together with their scores.

    On top are the raster and the mean rate over time (the PSTH), with Mainen's events marked. Those
    of the control stand beside them, if there is one. Below are the shuffled autocorrelogram and
    the measures: their driven scores, or without a control their values against chance.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        The trials that were scored.
    result : Reliability
        What ``tcnet.reliability`` returned for them.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> figure = tcnet.plots.plot_reliability(trains, tcnet.reliability(trains, "schreiber"))
    """
    trials = as_trials(spiketrains, "{!r} s:{!r} s".format(*result.window))
    control = result.control_trials
    sets = {"trials": trials, "control trials": control} if control else {"trials": trials}
    driven = [name for name in result if not result.scales[name].is_width] or list(result)
    groups = [driven] if result.has_control else _by_scale(result)
    below = max(2.8, sum(0.26 * len(group) + 0.6 for group in groups))
    figure = new_figure(12, 5.2 + below)
    rows = figure.add_gridspec(2, height_ratios=[5.2, below])
    top, bottom = (figure.add_subfigure(rows[k]) for k in range(2))
    columns = top.subplots(2, len(sets), sharex="col", squeeze=False, height_ratios=[2.6, 1.6]).T
    for (name, each), (raster, psth) in zip(sets.items(), columns, strict=True):
        draw_ticks([1e3 * (each.start + each[k]) for k in range(len(each))], raster)
        raster.set(title=f"{len(each)} {name}, {len(each.times)} spikes", xlabel="")
        _plot_psth(each, result, psth)
    highest = max(psth.get_ylim()[1] for _, psth in columns)
    for _, psth in columns:
        psth.set_ylim(0, highest)

    halves = bottom.add_gridspec(1, 2)
    left, right = (bottom.add_subfigure(halves[k]) for k in range(2))
    width = result.get(correlogram.jitter.__name__)
    jitter = width.value if width else correlogram.peak_width(trials)
    _plot_correlogram(trials, control, jitter, left.subplots())
    heights = [len(group) + 0.5 for group in groups]
    panels = right.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    plot_group = _plot_driven if result.has_control else _plot_scores
    for group, ax in zip(groups, panels, strict=True):
        plot_group(result, group, ax)
    _legend_above(panels[0])
    return figure


def plot_correlogram(spiketrains: Trains, ax: Axes | None = None, *, window: Window = None) -> Axes:
    """Draw the shuffled autocorrelogram, with the fitted peak whose width is the jitter.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    window : str or pair of quantities, optional
        The start and stop of the time to use, such as ``"0s:5s"``. By default it is the time that
        all trials share.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    trials = as_trials(spiketrains, window)
    return _plot_correlogram(trials, None, correlogram.peak_width(trials), ax or new_axes(6, 3.5))


def _legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)


def _plot_correlogram(trials: Trials, control: Trials | None, jitter: float, ax: Axes) -> Axes:
    reach = _USUAL_LAG if math.isnan(jitter) else max(_JITTERS_SHOWN * jitter / 1e3, _SHORTEST_LAG)
    # In whole ticks, or a sampling clock would draw a comb.
    tick = trials.tick
    width = _round_width(reach / 50)
    width = tick * math.ceil(width / tick - 1e-6) if tick else width
    for each, name, colour in (control, "Control", ORANGE), (trials, "Trials", BLUE):
        if each:
            lags, values = correlogram.normalised(each, width, reach)
            ax.plot(1e3 * lags, values, color=colour, label=name, drawstyle="steps-mid")
    if jitter > 0:
        near = np.abs(1e3 * lags) <= max(correlogram.REACH * jitter, 1e3 * width)
        shape = np.exp(-((1e3 * lags[near] / (2 * jitter)) ** 2))
        fitted = np.polyval(np.polyfit(shape, values[near], 1), shape)
        ax.plot(1e3 * lags[near], fitted, "--", color=BLACK, label=f"Jitter of {jitter:.2g} ms")
    ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    ax.set(xlabel=f"Lag between trials (ms), in bins of {1e3 * width:.3g} ms", ylim=(0, None))
    ax.set_ylabel("Shuffled autocorrelogram\n(1 is independent)")
    ax.margins(x=0)
    _legend_above(ax)
    return ax


def _round_width(least: float) -> float:
    """The least of 1, 2, 5, 10, 20 and so on, in any decade, that is at least this."""
    decade = 10 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


def _plot_psth(trials: Trials, result: Reliability, ax: Axes) -> None:
    """The mean rate over time, with a mark above each of Mainen's events."""
    start, length = 1e3 * trials.start, 1e3 * trials.duration
    # At most about one bin a pixel.
    width = max(1, _round_width(length / (500 if result.has_control else 1000)))
    edges = np.append(np.arange(0, length - 1e-6, width), length)
    rate = np.histogram(1e3 * trials.times + 1e-6, edges)[0] / (len(trials) * np.diff(edges) / 1e3)
    ax.stairs(rate, start + edges, fill=True, color=BLUE, label=f"PSTH, {width:g} ms bins")

    events = events_as_scored(trials, result.settings)
    centres, top = start + 1e3 * np.mean(events, axis=0), max(rate.max(), 1)
    label = f"{len(centres)} Mainen {plural(len(centres), 'event')}"
    ax.plot(centres, np.full(len(centres), 1.1 * top), "v", color=ORANGE, markersize=4, label=label)
    ax.set(
        xlabel="Time (ms)", ylabel="Rate (Hz)", xlim=(start, start + length), ylim=(0, 1.2 * top)
    )
    _legend_above(ax)


def _by_scale(result: Reliability) -> list[list[str]]:
    """The measures that share an axis: those from 0 to 1, the widths, and each other alone."""
    groups: dict[str, list[str]] = {"": []}
    for name in result:
        axis = result[name].unit or ("" if result.scales[name].ends_at_one else name)
        groups.setdefault(axis, []).append(name)
    return [group for group in groups.values() if group]


def _plot_scores(result: Reliability, names: list[str], ax: Axes) -> None:
    """Each measure's value beside its chance level."""
    rows, scores = np.arange(len(names)), [result[name] for name in names]
    values, chances = np.transpose([(score.value, score.chance) for score in scores])
    ax.hlines(rows, chances, values, color=GREY, linewidth=0.8, linestyle=":")
    ax.plot(chances, rows, "s", color=ORANGE, markerfacecolor="white", markersize=8, label="Chance")
    labels = [_with_best_value(name, result.scales[name].best) for name in names]
    _dots(values, [score.ci for score in scores], labels, "Value", ax)
    ax.set_xlabel(titled("Score", scores[0].unit))
    ax.update_datalim([(0, 0), (0 if scores[0].unit else 1, 0)])
    ax.autoscale(axis="x")


def _with_best_value(name: str, best: float) -> str:
    return f"{name} (best high)" if math.isinf(best) else f"{name} (best at {best:g})"


def _plot_driven(result: Reliability, names: list[str], ax: Axes) -> None:
    values = np.array([result[name].driven for name in names])
    _dots(values, [result[name].driven_ci for name in names], names, "Driven score", ax)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel("Driven score (0: no effect of the input, 1: identical trials)")
    ax.update_datalim([(0, 0), (1, 0)])
    ax.autoscale(axis="x")


def _dots(
    values: np.ndarray,
    intervals: Sequence[tuple[float, float]],
    names: list[str],
    label: str,
    ax: Axes,
) -> None:
    """A row for each name, with its value and interval, or the word undefined."""
    rows, (lows, highs) = np.arange(len(names)), np.transpose(intervals)
    ax.errorbar(
        values,
        rows,
        xerr=np.abs([values - lows, highs - values]),
        fmt="o",
        color=BLUE,
        markersize=5,
        capsize=3,
        label=f"{label}, with its 95 % interval",
    )
    for row in rows[np.isnan(values)]:
        ax.text(0.5, row, "undefined", transform=ax.get_yaxis_transform(), ha="center", va="center")
    ax.set_yticks(rows, names)
    ax.set_ylim(len(names) - 0.5, -0.5)
