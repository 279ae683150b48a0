"""The scores of many cells or conditions, with a row for each."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tcnet.measures.groups import GroupScores, ReliabilityByGroup
from tcnet.measures.trials import Trains, as_trials
from tcnet.notes import kept_in
from tcnet.plots.style import BLACK, BLUE, GREY, VERMILION, new_figure

_MOST_RASTERS, _MOST_LABELS = 24, 50
_SIGNIFICANT = 0.05


def plot_groups(groups: Mapping[str, Trains], result: ReliabilityByGroup) -> Figure:
    """Draw a row for each cell or condition, with its raster, its rate and its scores.

    Parameters
    ----------
    groups : mapping
        The trials that were scored, by label. With more than 24 groups, the rasters are left out.
    result : ReliabilityByGroup
        What ``tcnet.reliability_by_group`` returned for them.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.
    """
    first, rows = result.first, list(result.values())
    has_rasters = len(rows) <= _MOST_RASTERS
    measure_width = 2.6 if len(first) < 3 else 1.5
    widths = [1.3] + [measure_width] * len(first)
    if has_rasters:
        widths.insert(0, 4.5)
    height = 1.6 + min(len(rows) * (0.55 if has_rasters else 0.2), 11)
    figure = new_figure(max(7, 1.2 + sum(widths)), height)
    axes = list(figure.subplots(1, len(widths), sharey=True, width_ratios=widths))
    shown = np.arange(0, len(rows), math.ceil(len(rows) / _MOST_LABELS))
    labels = [label.replace("$", r"\$") for label in result]
    axes[0].set_yticks(shown, [labels[row][:40] for row in shown])
    name = "Group" if "=" in labels[0] else result.columns[0].replace("$", r"\$")
    axes[0].set(ylim=(len(rows) - 0.5, -0.5), ylabel=name)
    size = 5 if len(rows) <= _MOST_LABELS else 2.5
    if has_rasters:
        _plot_rasters(groups, result, axes.pop(0))
    rates = axes.pop(0)
    rates.barh(np.arange(len(rows)), [row.rate_hz for row in rows], 0.6, color=GREY)
    rates.set_xlabel("Rate (Hz)")
    for name, ax in zip(first, axes, strict=True):
        _plot_measure(name, result, size, ax)
    keys = {
        f"Adjusted p < {_SIGNIFICANT}": Line2D([], [], color=BLUE, marker="o", linestyle=""),
        "Not significant": Line2D(
            [], [], color=VERMILION, marker="s", linestyle="", fillstyle="none"
        ),
        "95 % interval": Line2D([], [], color=GREY),
    }
    figure.legend(keys.values(), keys, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _plot_rasters(groups: Mapping[str, Trains], result: ReliabilityByGroup, ax: Axes) -> None:
    """Each group's trials, squeezed into its row."""
    for place, (label, row) in enumerate(zip(groups, result.values(), strict=True)):
        ax.axhline(place + 0.5, color=GREY, linewidth=0.5)
        if row.scores:
            with kept_in([]):  # They were told when the trials were scored.
                trials = as_trials(groups[label], "{!r} s:{!r} s".format(*row.scores.window))
            pitch = 0.84 / len(trials)
            y = place - 0.42 + pitch * (trials.owners[:, None] + np.array([0.1, 0.9, np.nan]))
            y[:, 1] = np.maximum(y[:, 1], y[:, 0] + 0.02)
            ax.plot(
                np.repeat(1e3 * (trials.start + trials.times), 3),
                y.ravel(),
                color=BLACK,
                linewidth=0.7,
                solid_capstyle="butt",
                rasterized=len(y) > 2000,
            )
    windows = 1e3 * np.array([row.scores.window for row in result.values() if row.scores])
    ax.set(xlabel="Time (ms)", xlim=(windows.min(), windows.max()), title="Trials")


def _plot_measure(name: str, result: ReliabilityByGroup, size: float, ax: Axes) -> None:
    """One measure's score and interval in each row, marked by whether it is significant."""
    first, rows = result.first, list(result.values())
    places, is_width = np.arange(len(rows)), first.scales[name].is_width
    scores, p_values = np.transpose([row.headline(name) for row in rows])
    lows, highs = np.transpose([_interval(row, name) for row in rows])
    ax.hlines(places, lows, highs, color=GREY, linewidth=1)
    if is_width:
        ax.plot(scores, places, "D", color=BLACK, markersize=0.8 * size)
        ax.set(xlabel=f"Width ({first[name].unit})", xlim=(0, None))
    else:
        found = p_values < _SIGNIFICANT
        ax.plot(scores[found], places[found], "o", color=BLUE, markersize=size)
        ax.plot(
            scores[~found], places[~found], "s", color=VERMILION, markersize=size, fillstyle="none"
        )
        ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
        ax.set_xlabel("Driven score" if first.has_control else "Corrected score")
        least = np.nanmin([0, *scores])
        left = max(np.nanmin([least, *lows]), least - 0.3)
        ax.set_xlim(left - 0.05, np.nanmax([1, *scores]) + 0.05)
    ax.set_title(name, fontsize=10)


def _interval(row: GroupScores, name: str) -> tuple[float, float]:
    """That of the headline. The corrected score is a rescaled value, and so is its interval."""
    if not row.scores:
        return math.nan, math.nan
    score = row.scores[name]
    if row.scores.scales[name].is_width:
        return score.ci
    if row.scores.has_control:
        return score.driven_ci
    if score.value == score.chance:
        return math.nan, math.nan
    slope = score.corrected / (score.value - score.chance)
    low, high = sorted(slope * (end - score.chance) for end in score.ci)
    return low, high
