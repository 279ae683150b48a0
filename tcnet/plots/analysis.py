"""Figures of the analyses: gates, input conductances, f-I curves, equilibria and phase planes."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from tcnet.analysis.bifurcation_diagram import Bifurcations
from tcnet.analysis.conductances import PARTS, InputConductances
from tcnet.analysis.current_clamp import FICurves
from tcnet.analysis.gating import Gate
from tcnet.analysis.summary import Analysis
from tcnet.plots.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, VERMILION, new_figure

if TYPE_CHECKING:
    from tcnet.analysis.phase_planes import PhasePlane, Trajectory

_VOLTAGE = "Membrane potential (mV)"
_DEEPEST = 1e3
_MARKERS = {"fold": "s", "hopf": "o", "threshold": "^", "switch": "D"}
# Keywords for Matplotlib.
_LEGEND_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.16),
    "frameon": False,
    "fontsize": "small",
}


def plot_steady_states(gates: Mapping[str, Gate], ax: Axes) -> Axes:
    """Draw the steady state of each gate against the voltage.

    A gate that is not a fraction, such as a concentration, is drawn as a share of its largest size.

    Parameters
    ----------
    gates : dict
        What ``tcnet.analysis.gates`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    for gate, style in _styled(gates):
        size = np.nanmax(np.abs(gate.steady_state))
        rescaled = size > 0 and (gate.unit or size > 1 + 1e-9)
        label = f"{_label(gate)} / {size:.3g} {gate.unit}".strip() if rescaled else _label(gate)
        ax.plot(gate.v_mV, gate.steady_state / (size if rescaled else 1), label=label, **style)
    return _finished(ax, _VOLTAGE, "Steady state")


def plot_time_constants(gates: Mapping[str, Gate], ax: Axes) -> Axes:
    """Draw the time constant of each gate against the voltage, on a logarithmic scale.

    Grey lines at 10 ms and 100 ms divide the fast, slow and ultraslow classes. A gate that follows
    the voltage at once is left out.

    Parameters
    ----------
    gates : dict
        What ``tcnet.analysis.gates`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    for gate, style in _styled(gates):
        if (gate.tau_ms > 0).any():
            ax.semilogy(gate.v_mV, gate.tau_ms, label=_label(gate), **style)
    for limit in (10, 100):
        ax.axhline(limit, color=GREY, linewidth=0.6, zorder=0)
    return _finished(ax, _VOLTAGE, "Time constant (ms)")


def plot_sensitivities(gates: Mapping[str, Gate], ax: Axes) -> Axes:
    """Draw each gate's feedback on the voltage, with positive feedback upward.

    Each curve is divided by the size of its own peak, because the peaks span orders of magnitude.

    Parameters
    ----------
    gates : dict
        What ``tcnet.analysis.gates`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    for gate, style in _styled(gates):
        if gate.peak:
            ax.plot(gate.v_mV, gate.per_unit / abs(gate.peak), label=_label(gate), **style)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    return _finished(ax, _VOLTAGE, "Sensitivity / peak (positive feedback up)")


def plot_input_conductances(conductances: InputConductances, ax: Axes) -> Axes:
    """Draw the four dynamic input conductances and their sum against the voltage.

    The scale is linear near 0 and logarithmic beyond. Regenerative conductances point down.

    Parameters
    ----------
    conductances : InputConductances
        What ``tcnet.analysis.input_conductances`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    for part, colour in zip(PARTS, (GREY, VERMILION, BLUE, GREEN), strict=True):
        ax.plot(conductances.v_mV, getattr(conductances, part), color=colour, label=part)
    ax.plot(conductances.v_mV, conductances.total, ":", color=BLACK, label="I-V slope")
    leak = np.nanpercentile(np.abs(conductances.instantaneous), 5)
    linear = 10 ** np.floor(np.log10(leak or 1))
    ax.set_yscale("asinh", linear_width=linear / 2)
    ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear))
    ax.yaxis.set_minor_locator(NullLocator())
    # An exponential upstroke runs on for twenty decades, which would squeeze all else.
    low, high = ax.get_ylim()
    if low < -_DEEPEST * high < 0:
        top = 2 * np.nanmax([conductances.total, *(getattr(conductances, p) for p in PARTS)])
        ax.set_ylim(-_DEEPEST * top, top)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    label = _axis_label("Conductance", conductances.unit) + "\nsigned log scale, regenerative down"
    return _finished(ax, _VOLTAGE, label)


def plot_fi_curves(curves: FICurves, ax: Axes) -> Axes:
    """Draw the firing rate against the current, on the way up and down. Rings mark bursting.

    Parameters
    ----------
    curves : FICurves
        What ``tcnet.analysis.fi_curves`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    for branch, marker, colour, label in [
        (curves.down, "<-", ORANGE, "downward"),
        (curves.up, ">-", BLUE, "upward"),
    ]:
        ax.plot(curves.currents, branch.rate_hz, marker, color=colour, markersize=4, label=label)
    rates = np.array([curves.up.rate_hz, curves.down.rate_hz])
    bursting = np.array([curves.up.pattern, curves.down.pattern]) == "bursting"
    if bursting.any():
        currents = np.broadcast_to(curves.currents, rates.shape)[bursting]
        ax.plot(
            currents,
            rates[bursting],
            "o",
            label="bursting",
            color=BLACK,
            fillstyle="none",
            markeredgewidth=0.6,
            markersize=8,
        )
    ax.locator_params("x", nbins=7)
    return _finished(ax, _axis_label(curves.parameter, curves.unit), "Rate (Hz)")


def plot_bifurcations(diagram: Bifurcations, ax: Axes, firing: FICurves | None = None) -> Axes:
    """Draw the stable and unstable equilibria along a parameter, and mark where they change.

    Parameters
    ----------
    diagram : Bifurcations
        What ``tcnet.analysis.bifurcations`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.
    firing : FICurves, optional
        What ``tcnet.analysis.fi_curves`` returned for the same parameter. The range of the voltage
        is then drawn wherever the cell fires.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    name = diagram.variable
    found = [(x, p) for x, ps in zip(diagram.values, diagram.equilibria, strict=True) for p in ps]
    for stable, colour, size, label in [(True, BLACK, 3, "stable"), (False, GREY, 1.5, "unstable")]:
        if points := [(x, p.state[name]) for x, p in found if p.stable == stable]:
            ax.plot(*zip(*points, strict=True), ".", color=colour, markersize=size, label=label)
    if firing:
        _plot_firing_range(firing, ax)
    for kind, marker in _MARKERS.items():
        if points := [(p.value, p.state[name]) for p in diagram.points if p.kind == kind]:
            label = kind.replace("hopf", "Hopf")
            # A ring, since a Hopf point can lie on a fold.
            ring: dict[str, Any] = {"fillstyle": "none", "markersize": 12} if kind == "hopf" else {}
            ax.plot(*zip(*points, strict=True), marker, color=VERMILION, label=label, **ring)
    unit = found[0][1].units[name]
    return _finished(ax, _axis_label(diagram.parameter, diagram.unit), _axis_label(name, unit))


def _plot_firing_range(firing: FICurves, ax: Axes) -> None:
    """The lowest and the highest voltage, at each current at which the cell fires."""
    extremes = [
        (current, v)
        for branch in (firing.up, firing.down)
        for edge in (branch.v_min_mV, branch.v_max_mV)
        for current, v, rate in zip(firing.currents, edge, branch.rate_hz, strict=True)
        if rate > 0 and not np.isnan(v)
    ]
    if extremes:
        has_peaks = np.isfinite(firing.up.v_max_mV).any()
        label = "firing, min and max" if has_peaks else "firing, min"
        ax.plot(*zip(*extremes, strict=True), ".", color=GREEN, label=label)


def plot_phase_plane(
    plane: "PhasePlane", ax: Axes, trajectories: Iterable["Trajectory"] = ()
) -> Axes:
    """Draw the nullclines, the flow and the equilibria of a phase plane.

    A stable equilibrium is a filled circle, and any other is hollow.

    Parameters
    ----------
    plane : PhasePlane
        What ``tcnet.analysis.phase_plane`` returned.
    ax : matplotlib.axes.Axes
        Where to draw.
    trajectories : list of Trajectory
        Paths from ``plane.trajectory``. Each is drawn with a dot at its start.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    flow = np.ma.masked_invalid(plane.flow)
    ax.streamplot(
        plane.x, plane.y, flow[..., 0], flow[..., 1], color="0.82", density=0.6, linewidth=0.6
    )
    for name, colour, line in zip(plane.names, (BLUE, VERMILION), ("-", "--"), strict=True):
        for k, piece in enumerate(plane.nullclines[name]):
            label = None if k else f"d{name}/dt = 0"
            ax.plot(*piece.T, line, color=colour, linewidth=2, label=label)
    for k, path in enumerate(trajectories):
        label = None if k else "trajectory"
        ax.plot(path.x, path.y, ".-", color=GREEN, linewidth=0.9, markevery=[0], label=label)
    for point in plane.equilibria:
        x, y = (point.state[name] for name in plane.names)
        face = BLACK if point.stable else "white"
        ax.plot(x, y, "o", color=BLACK, markerfacecolor=face, label=point.kind, clip_on=False)
    x_label, y_label = map(_axis_label, plane.names, plane.units)
    ax.set(xlabel=x_label, ylabel=y_label, xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(ncols=2, **_LEGEND_BELOW)
    return ax


def plot_analysis(analysis: Analysis) -> Figure:
    """Draw every part of an analysis on one page, with notes on the parts that do not apply.

    Parameters
    ----------
    analysis : Analysis
        What ``tcnet.analyze`` returned.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.
    """
    gates, curves = analysis.gates, analysis.fi_curves
    panels: list[tuple[str, object, Callable[..., Axes]]] = [
        ("Gates", gates, plot_steady_states),
        ("Time scales", gates, plot_time_constants),
        ("Feedback", gates, plot_sensitivities),
        ("Dynamic input conductances", analysis.conductances, plot_input_conductances),
        ("f-I curves", curves, plot_fi_curves),
        ("Equilibria", analysis.bifurcations, partial(plot_bifurcations, firing=curves)),
    ]
    panels = [panel for panel in panels if panel[1]]
    if not panels and analysis.equilibria:
        panels = [("Eigenvalues", analysis, _plot_eigenvalues)]
    rows = 2 if len(panels) > 3 else 1
    columns = max(1, math.ceil(len(panels) / rows))
    figure = new_figure(max(9, 5 * columns), 4.2 * rows + 0.8)
    for k, (title, part, draw) in enumerate(panels, 1):
        draw(part, figure.add_subplot(rows, columns, k)).set_title(title)
    figure.suptitle(analysis.headline, parse_math=False)
    notes = "\n".join(textwrap.fill(note, 130) for note in analysis.notes)
    figure.supxlabel(notes, fontsize="small", parse_math=False)
    return figure


def _plot_eigenvalues(analysis: Analysis, ax: Axes) -> Axes:
    for point, marker in zip(analysis.equilibria, cycle("osD^v")):
        ax.plot(point.eigenvalues.real, point.eigenvalues.imag, marker, label=point.kind)
    ax.axvline(0, color=GREY, linewidth=0.6)
    return _finished(ax, "Real part (1/ms)", "Imaginary part (1/ms)")


def _axis_label(name: str, unit: str) -> str:
    """A name with its unit, if it has one."""
    printed = re.sub(r"\bu(?=[A-Zm])", "µ", unit).replace("m2", "m²")
    return f"{name} ({printed})" if unit else name


def _label(gate: Gate) -> str:
    is_off = gate.peak and not np.nan_to_num(gate.sensitivity).any()
    return f"{gate.name} (off)" if is_off else gate.name


def _styled(gates: Mapping[str, Gate]) -> list[tuple[Gate, dict[str, Any]]]:
    """Each gate with a line style and colour that it keeps in every panel."""
    styles = cycle(product(("-", "--", ":"), COLOURS))
    return [
        (gate, {"linestyle": line, "color": colour})
        for gate, (line, colour) in zip(gates.values(), styles, strict=False)
    ]


def _finished(ax: Axes, x_label: str, y_label: str) -> Axes:
    """The axes with their labels, and a legend if anything in them has a name."""
    ax.set(xlabel=x_label, ylabel=y_label)
    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(ncols=min(count, 5), columnspacing=0.9, **_LEGEND_BELOW)
    return ax
