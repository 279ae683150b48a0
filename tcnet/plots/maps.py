"""Maps of a sweep: lines for one parameter, colour for two, slices or projections for more.

Panels are placed by hand, since an automatic layout takes as long again as the drawing.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Transform

from tcnet.plots.style import BLACK, BLUE, COLOURS, GREY, SKY, VERMILION, new_figure

_MOST_SLICES, _MOST_DOTS, _MEDIAN_BINS = 5, 20_000, 8
# The share of a panel's height that is kept for the points with no value.
_STRIP = 0.09
# In inches: the room around each panel, and above them all.
_LEFT, _RIGHT, _BELOW, _ABOVE, _HEADER = 0.85, 0.85, 0.62, 0.42, 0.68
_INK, _FAINT, _UNDEFINED = "#222222", "#666666", "#D9D9D9"
# How each kind of point without a value is marked.
_MARKS: dict[str, dict[str, Any]] = {
    "undefined": {"marker": "s", "color": _UNDEFINED, "markeredgecolor": GREY},
    "diverged": {"marker": "x", "color": VERMILION, "markeredgewidth": 1.5},
    "not run yet": {"marker": ".", "color": GREY, "markeredgewidth": 0},
}


@dataclass(frozen=True, eq=False)
class Parameter:
    """Values along one dimension of the layers. Sampled parameters share a dimension."""

    name: str
    unit: str
    values: np.ndarray
    dimension: int
    log: bool = False
    sampled: bool = False

    @property
    def title(self) -> str:
        return titled(self.name, self.unit)

    def in_words(self, position: int) -> str:
        """One of its values, such as "g = 2 nS"."""
        return f"{self.name} = {self.values[position]:.4g} {printed(self.unit)}".strip()


@dataclass(frozen=True, eq=False)
class Layer:
    """A score at each point, NaN where it has none. The last dimension holds the repeats."""

    label: str
    unit: str
    values: np.ndarray
    # If given, a value is the position of one of these.
    categories: Sequence[str] = ()
    is_reliability: bool = True
    # For a score that is 0 with no effect, so that chance values below it do not shift the scale.
    starts_at_zero: bool = False
    # The low and high ends of a 95 % interval, shaped as the values.
    interval: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def title(self) -> str:
        return titled(self.label, self.unit)

    def pooled(self) -> np.ndarray:
        """The mean of the repeats that have a value, or their commonest category."""
        counts = np.isfinite(self.values).sum(-1)
        if self.categories:
            votes = [(self.values == k).sum(-1) for k in range(len(self.categories))]
            return np.where(counts, np.argmax(votes, 0), np.nan)
        return np.nansum(self.values, -1) / np.where(counts, counts, np.nan)


@dataclass(frozen=True, eq=False)
class Map:
    """Layers over the same points, and masks of their shape for the points with no result."""

    parameters: Sequence[Parameter]
    layers: Sequence[Layer]
    diverged: np.ndarray
    pending: np.ndarray

    def without_result(self) -> tuple[np.ndarray, np.ndarray]:
        """Where any repeat diverged, and where none has been run."""
        return np.asarray(self.diverged.any(-1)), np.asarray(self.pending.all(-1))


def plot_map(data: Map, title: str, subtitle: str) -> Figure:
    """A panel for each layer, with undefined, diverged and pending points each marked."""
    varied = [each for each in data.parameters if len(each.values) > 1] or [data.parameters[0]]
    notes = [subtitle, *(p.in_words(0) for p in data.parameters if p not in varied)]
    if (repeats := data.diverged.shape[-1]) > 1:
        notes.append(f"pooled over {repeats} input seeds")
    sampled = sum(each.sampled for each in varied)
    is_grid = len(varied) > 1 and not sampled
    is_sampled_plane = len(varied) == 2 and varied[0].dimension == varied[1].dimension
    if is_grid or is_sampled_plane:
        panels = _colour_panels(data, varied, notes)
    else:
        panels = _line_panels(data, varied, notes)
    return panels.finish(title, ", ".join(notes))


class _PanelGrid:
    """A figure of equal panels, which collects the marks that need a legend."""

    def __init__(self, rows: int, columns: int, width: float, height: float, right: float) -> None:
        self._panel, self._step = (width, height), (_LEFT + width + right, _ABOVE + height + _BELOW)
        self._size = max(columns * self._step[0], 7), rows * self._step[1] + _HEADER
        self.figure = new_figure(*self._size)
        self.figure.set_layout_engine("none")
        self.marks: set[str] = set()

    def panel(self, row: int, column: int, title: str) -> Axes:
        """Add an empty panel."""
        (width, height), (across, down) = self._panel, self._step
        left, top = _LEFT + column * across, self._size[1] - _HEADER - _ABOVE - row * down
        in_inches = left, top - height, width, height
        ax = self.figure.add_axes(tuple(np.divide(in_inches, [*self._size, *self._size])))
        # A given height spares Matplotlib measuring all that the title might touch.
        ax.set_title(title, loc="left", y=1, pad=7, fontsize=11, color=_INK, parse_math=False)
        ax.tick_params(labelsize=9, length=3, color=GREY, labelcolor=_INK)
        ax.spines[:].set(color=GREY, linewidth=0.6)
        ax.xaxis.set_label_coords(0.5, -0.3 / height)
        ax.yaxis.set_label_coords(-0.52 / width, 0.5)
        return ax

    def mark(
        self,
        ax: Axes,
        kind: str,
        x: np.ndarray,
        y: np.ndarray | float,
        size: float,
        transform: Transform | None = None,
    ) -> None:
        """Mark points that have no value, and keep their `kind` for the legend."""
        if x.size:
            self.marks.add(kind)
            y, transform = np.broadcast_to(y, x.shape), transform or ax.transData
            ax.plot(x, y, ls="", ms=size, transform=transform, **_MARKS[kind])

    def finish(self, title: str, subtitle: str) -> Figure:
        """The figure, under its titles and a legend of the marks that were used."""
        (width, height), figure = self._size, self.figure
        write = partial(figure.text, _LEFT / width, parse_math=False)
        write(1 - 0.36 / height, title, size=15, weight="bold", color=_INK)
        size = min(10, 135 * (width - _LEFT) / len(subtitle))
        write(1 - 0.6 / height, subtitle, size=size, color=_FAINT)
        if kinds := [kind for kind in _MARKS if kind in self.marks]:
            handles = [Line2D([], [], ls="", ms=8, **_MARKS[kind]) for kind in kinds]
            figure.legend(
                handles,
                kinds,
                loc="upper right",
                ncols=3,
                frameon=False,
                fontsize=9,
                handletextpad=0.1,
                columnspacing=1,
                borderaxespad=1,
            )
        return figure


@dataclass(frozen=True, eq=False)
class _Points:
    """The values that one panel shows, and masks of their shape for those with no result."""

    values: np.ndarray
    diverged: np.ndarray
    pending: np.ndarray

    @property
    def undefined(self) -> np.ndarray:
        return np.isnan(self.values) & ~self.diverged & ~self.pending


class _ColourScale(TypedDict):
    cmap: Colormap
    norm: Normalize


def _colour_panels(data: Map, varied: Sequence[Parameter], notes: list[str]) -> _PanelGrid:
    """Colour over the two longest parameters, with a row for each slice of the others."""
    longest = sorted(varied, key=lambda each: -len(each.values))[:2]
    x, y = (each for each in varied if each in longest)
    others = [each for each in varied if each not in longest]
    sizes = [len(each.values) for each in others]
    count, shown = math.prod(sizes), min(math.prod(sizes), _MOST_SLICES)
    if shown < count:
        notes.append(f"{shown} of {count} slices (the report has the rest)")
    columns = len(data.layers) if others else _column_count(len(data.layers))
    rows = shown if others else math.ceil(len(data.layers) / columns)
    has_names = any(layer.categories for layer in data.layers)
    panels = _PanelGrid(
        rows, columns, width=3.3, height=2.9, right=_RIGHT + 0.4 if has_names else _RIGHT
    )
    pooled = [layer.pooled() for layer in data.layers]
    diverged, pending = data.without_result()
    for row, number in enumerate(np.linspace(0, count - 1, shown).round().astype(int)):
        positions = np.unravel_index(number, sizes) if others else ()
        held = dict(zip(others, map(int, positions), strict=True))
        index: list[int | slice] = [0] * diverged.ndim
        for each in varied:
            index[each.dimension] = held.get(each, slice(None))
        plane = tuple(index)
        for k, (layer, values) in enumerate(zip(data.layers, pooled, strict=True)):
            place = (row, k) if others else divmod(k, columns)
            ax = panels.panel(*place, layer.title)
            points = _Points(values[plane], diverged[plane], pending[plane])
            image = _colour_panel(panels, ax, x, y, points, _colour_scale(layer, values))
            _colour_bar(panels.figure, ax, image, layer, points.values)
            if held:
                where = ", ".join(each.in_words(position) for each, position in held.items())
                ax.set_xlabel(f"{x.title}   at {where}")
                ax.xaxis.label.set_fontsize(min(10, 580 / len(ax.get_xlabel())))
    return panels


def _colour_panel(
    panels: _PanelGrid,
    ax: Axes,
    x: Parameter,
    y: Parameter,
    points: _Points,
    colours: _ColourScale,
) -> Collection:
    """Draw one layer over two parameters, as cells of a grid or as sampled dots."""
    values, undefined = points.values, points.undefined
    if x.sampled:
        across, up, size = x.values, y.values, float(np.clip(130 / len(values) ** 0.5, 1.5, 9))
        image: Collection = ax.scatter(across, up, size**2, values, linewidths=0, **colours)
        panels.mark(ax, "undefined", across[undefined], up[undefined], 0.7 * size)
    else:
        across, up = np.meshgrid(x.values, y.values, indexing="ij")
        size = float(np.clip(110 / max(values.shape), 1.5, 8))
        order = np.ix_(x.values.argsort(), y.values.argsort())
        edges = _cell_edges(x), _cell_edges(y)
        if undefined.any():
            panels.marks.add("undefined")
            grey = np.where(undefined, 0, np.nan)[order].T
            ax.pcolormesh(*edges, grey, cmap=ListedColormap([_UNDEFINED]), rasterized=True)
        image = ax.pcolormesh(*edges, values[order].T, rasterized=True, **colours)
    panels.mark(ax, "diverged", across[points.diverged], up[points.diverged], size)
    panels.mark(ax, "not run yet", across[points.pending], up[points.pending], size)
    _label_axis(ax, "x", x)
    _label_axis(ax, "y", y)
    return image


def _colour_bar(
    figure: Figure, ax: Axes, image: Collection, layer: Layer, values: np.ndarray
) -> None:
    box = ax.get_position()
    cax = figure.add_axes((box.x1 + 0.03 * box.width, box.y0, 0.045 * box.width, box.height))
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
    is_cut_below = layer.starts_at_zero and (values < 0).any()
    bar = figure.colorbar(image, cax, ticks=ticks, extend="min" if is_cut_below else "neither")
    if layer.categories:
        bar.set_ticks(range(len(layer.categories)), labels=layer.categories)
    cax.spines[:].set_visible(False)
    cax.tick_params(labelsize=9, length=2, color=GREY, labelcolor=_INK)


def _cell_edges(parameter: Parameter) -> np.ndarray:
    """The borders of the cells around sorted values."""
    values = np.sort(parameter.values)
    centres = np.log(np.abs(values)) if parameter.log else values
    padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
    edges = (padded[1:] + padded[:-1]) / 2
    return np.sign(values[0]) * np.exp(edges) if parameter.log else edges


def _colour_scale(layer: Layer, values: np.ndarray) -> _ColourScale:
    if count := len(layer.categories):
        palette = list(itertools.islice(itertools.cycle(COLOURS), count))
        return {"cmap": ListedColormap(palette), "norm": Normalize(-0.5, count - 0.5)}
    defined = values[np.isfinite(values)]
    low, high = (defined.min(), defined.max()) if defined.size else (0, 1)
    if layer.starts_at_zero:
        # A map with no effect anywhere must look empty.
        low, high = 0, max(high, 0.2)
    if high - low <= 1e-9 * abs(high):
        low, high = min(low, 0), max(high, 0) or 1
    return {"cmap": colour_map(layer.is_reliability), "norm": Normalize(low, high)}


def colour_map(is_reliability: bool) -> Colormap:
    """One family of colours for reliability, and another for what is not."""
    if is_reliability:
        return colormaps["viridis"]
    # Without the black end, in which low rates would all look alike.
    return ListedColormap(colormaps["magma"](np.linspace(0.14, 0.98, 256)))


def _line_panels(data: Map, varied: Sequence[Parameter], notes: list[str]) -> _PanelGrid:
    """Each layer against each parameter, whatever the values of the others."""
    alone = len(varied) == 1
    if alone:
        columns = _column_count(len(data.layers))
        rows = math.ceil(len(data.layers) / columns)
        panels = _PanelGrid(rows, columns, width=3.6, height=2.5, right=0.3)
    else:
        panels = _PanelGrid(len(data.layers), len(varied), width=2.1, height=1.7, right=0.1)
    is_curve = alone and not varied[0].sampled
    diverged, pending = data.without_result()
    # At random, because a stride could fall in step with the grid.
    kept = np.sort(np.random.default_rng(0).permutation(diverged.size)[:_MOST_DOTS])
    if len(kept) < diverged.size:
        notes.append(f"{len(kept):,} of {diverged.size:,} points")
    if not is_curve:
        notes.append("lines are medians")
    elif any(layer.interval and layer.values.shape[-1] == 1 for layer in data.layers):
        notes.append("bands are 95 % intervals")
    places = np.unravel_index(kept, diverged.shape)
    diverged, pending = diverged.flat[kept], pending.flat[kept]
    for (k, layer), (column, each) in itertools.product(enumerate(data.layers), enumerate(varied)):
        place = divmod(k, columns) if alone else (k, column)
        ax = panels.panel(*place, layer.title if column == 0 else "")
        x, y = each.values[places[each.dimension]], layer.pooled().flat[kept]
        if is_curve:
            _draw_curve(ax, x, y, layer, kept)
        else:
            _draw_cloud(ax, x, y, layer, each)
        _finish_line_panel(panels, ax, x, layer, _Points(y, diverged, pending))
        _label_axis(ax, "x", each)
    return panels


def _draw_curve(ax: Axes, x: np.ndarray, y: np.ndarray, layer: Layer, kept: np.ndarray) -> None:
    """A line through the `kept` points of a layer, over their repeats or else their interval."""
    order, repeats = x.argsort(), layer.values.shape[-1]
    if repeats > 1:
        ax.plot(x, layer.values.reshape(-1, repeats)[kept], ".", color=SKY)
    elif layer.interval:
        low, high = (end.flat[kept][order] for end in layer.interval)
        ax.fill_between(x[order], low, high, color=SKY, alpha=0.4, linewidth=0)
    style = "o" if layer.categories else "o-"
    ax.plot(x[order], y[order], style, color=BLUE, ms=min(5, 200 / len(x)))


def _draw_cloud(ax: Axes, x: np.ndarray, y: np.ndarray, layer: Layer, parameter: Parameter) -> None:
    """A dot for each point, and a line through their medians."""
    size = float(np.clip(60 / len(x) ** 0.5, 1, 4))
    ax.plot(x, y, "o", color=BLUE, ms=size, alpha=0.5, markeredgewidth=0, rasterized=True)
    if not layer.categories:
        ax.plot(*_medians(x, y, parameter), color=BLACK, linewidth=1.5)


def _finish_line_panel(
    panels: _PanelGrid, ax: Axes, x: np.ndarray, layer: Layer, points: _Points
) -> None:
    """Set the vertical scale, and mark below it the points that have no value."""
    if layer.categories:
        ax.set_yticks(range(len(layer.categories)), layer.categories)
        ax.set_ylim(-0.5, len(layer.categories) - 0.5)
    elif np.isnan(points.values).all():
        ax.set_yticks([])
    if np.isnan(points.values).any() or points.diverged.any():
        _strip_below(ax)
    masks = points.undefined, points.diverged, points.pending
    for kind, mask in zip(_MARKS, masks, strict=True):
        panels.mark(ax, kind, x[mask], _STRIP / 2, 5, transform=ax.get_xaxis_transform())
    ax.spines[["top", "right"]].set_visible(False)


def _strip_below(ax: Axes) -> None:
    """Room for the points with no value, clear of the scale so that they are not read on it."""
    (low, high), ticks = ax.get_ylim(), np.asarray(ax.get_yticks())
    ax.set_yticks(ticks[(low <= ticks) & (ticks <= high)])
    ax.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)
    ax.axhline(low, color=GREY, linewidth=0.6)


def _medians(x: np.ndarray, y: np.ndarray, parameter: Parameter) -> np.ndarray:
    """The median of the defined values at each grid value, or in bins of equally many samples."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if parameter.sampled:
        groups = np.array_split(x.argsort(), np.clip(len(x) // _MEDIAN_BINS, 1, _MEDIAN_BINS))
    else:
        groups = [np.flatnonzero(x == value) for value in np.unique(x)]
    return np.reshape([(np.median(x[g]), np.median(y[g])) for g in groups if len(g)], (-1, 2)).T


def _column_count(panels: int) -> int:
    """How many columns make a compact grid of this many panels."""
    if panels <= 3:
        return panels
    return {4: 2, 5: 3, 6: 3, 9: 3}.get(panels, 4)


def _label_axis(ax: Axes, which: str, parameter: Parameter) -> None:
    """Give the x or y axis a parameter's title, scale and ticks."""
    axis, values = getattr(ax, f"{which}axis"), parameter.values
    axis.set_label_text(parameter.title, fontsize=10, color=_INK)
    if parameter.log and values.min() > 0:
        ax.set(**{f"{which}scale": "log"})
        decades = np.log10(values.max() / values.min())
        steps = (1,) if decades >= 2 else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=steps) if decades >= 0.7 else MaxNLocator(4))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    places = np.sort(axis.get_transform().transform(values))
    is_roomy = (np.diff(places) >= np.ptp(places) / 4.5).all()
    if is_roomy and not parameter.sampled:
        axis.set_ticks(values, [f"{value:.4g}" for value in values])


def printed(unit: str) -> str:
    """A unit as in print."""
    unit = unit.replace("cm2", "cm²").replace("um2", "um²")
    return f"µ{unit[1:]}" if unit.startswith("u") else unit


def titled(name: str, unit: str) -> str:
    """A name with its unit, if it has one."""
    return f"{name} ({printed(unit)})" if unit else name
