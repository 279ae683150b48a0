"""One figure: the ranking, any Sobol indices, and rasters at both sides of the top parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from tcnet.explanation.effects import Effect, Pair
from tcnet.explanation.sobol import SobolIndex
from tcnet.explanation.stages import Raster

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TOP_PARAMETERS = 3
# About this many spikes of a trial are shown, so that single ones can be seen.
_SPIKES_SHOWN = 15


def draw(
    title: str,
    measure: str,
    effects: Mapping[str, Effect],
    indices: Mapping[str, SobolIndex],
    null_level: float,
    rasters: Mapping[str, Sequence[Raster]],
) -> "Figure":
    from tcnet.plots.style import new_figure

    heights = [1.3 + 0.42 * len(each) for each in (effects, indices) if each]
    figure = new_figure(12.5, max(sum(heights), 1.9 * len(rasters), 3.5) + 0.6)
    left, right = map(figure.add_subfigure, figure.add_gridspec(1, 2, width_ratios=(1, 1.35)))  # type: ignore[call-overload]
    axes = left.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    _draw_effects(axes[0], effects, measure)
    if indices:
        _draw_indices(axes[1], indices, null_level)
    if rasters:
        grid = right.subplots(len(rasters), 2, squeeze=False, sharey=True)
        for row, (name, sides) in zip(grid, rasters.items(), strict=True):
            _draw_rasters(row, effects[name], sides)
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_effects(ax: "Axes", effects: Mapping[str, Effect], measure: str) -> None:
    every = effects.values()
    series = {
        "Effect": [(e.effect, e.ci, e.is_significant) for e in every],
        "At equal rate": [
            (e.at_equal_rate, e.at_equal_rate_ci, e.is_significant_at_equal_rate) for e in every
        ],
    }
    _draw_intervals(ax, list(effects), series, 0)
    ax.set_xlabel(f"Change in the driven score, with 95 % interval\n({measure})", parse_math=False)
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
        title="Hollow: not told from zero",
        title_fontsize="small",
    )


def _draw_indices(ax: "Axes", indices: Mapping[str, SobolIndex], null_level: float) -> None:
    series = {
        "Total": [(i.total, i.total_ci, i.is_significant) for i in indices.values()],
        "First order": [(i.first, i.first_ci, i.first_ci[0] > 0) for i in indices.values()],
    }
    _draw_intervals(ax, list(indices), series, 2)
    ax.axvline(null_level, color="black", linestyle=":", linewidth=1, label="Total, if no effect")
    ax.set_xlabel("Sobol index (share of the variance)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1)


def _draw_intervals(
    ax: "Axes",
    names: Sequence[str],
    series: Mapping[str, Sequence[tuple[float, Pair, bool]]],
    first_style: int,
) -> None:
    from tcnet.plots.style import BLUE, GREEN, GREY, PURPLE, VERMILION

    styles = [(BLUE, "o"), (VERMILION, "s"), (GREEN, "D"), (PURPLE, "^")][first_style:]
    ax.axvline(0, color=GREY, linewidth=0.8)
    for (label, rows), (colour, marker), shift in zip(
        series.items(), styles, (-0.17, 0.17), strict=False
    ):
        ax.plot([], [], marker, color=colour, label=label)
        for k, (value, ci, is_clear) in enumerate(rows):
            if math.isnan(value):
                ax.text(0, k + shift, " undefined", color=colour, size="small", va="center")
                continue
            ax.hlines(k + shift, *ci, color=colour)
            ax.plot(value, k + shift, marker, color=colour, mfc=colour if is_clear else "white")
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)


def _draw_rasters(axes: Sequence["Axes"], effect: Effect, sides: Sequence[Raster]) -> None:
    from tcnet.plots.raster import draw_ticks

    for k, (ax, (trains, (start, stop))) in enumerate(zip(axes, sides, strict=True)):
        # The end of the trial, where the shared start has least to do with the spikes.
        start = max(start, stop - _SPIKES_SHOWN / max(effect.rate_hz))
        draw_ticks([1e3 * train[train >= start] for train in trains], ax)
        value = f"{effect.name} = {effect.values[k]:.3g} {effect.unit}".strip()
        ax.set_title(f"{value}\nscore {effect.driven[k]:.2f}, {effect.rate_hz[k]:.1f} Hz", size=10)
        ax.set(xlim=(1e3 * start, 1e3 * stop), ylabel="" if k else "Trial")
