"""A phase plane: the flow, nullclines, equilibria and trajectories."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from tcnet.analysis.phase_planes import PhasePlane, Trajectory
from tcnet.plots.excitability import LEGEND_BELOW, axis_label
from tcnet.plots.style import BLACK, BLUE, GREEN, VERMILION


def plot_phase_plane(plane: PhasePlane, ax: Axes, trajectories: Iterable[Trajectory] = ()) -> Axes:
    """Each trajectory starts at a dot. A stable equilibrium is filled, any other hollow."""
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
    x_label, y_label = map(axis_label, plane.names, plane.units)
    ax.set(xlabel=x_label, ylabel=y_label, xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", **LEGEND_BELOW, ncols=2)
    return ax
