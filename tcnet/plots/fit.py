"""A fit: recorded against predicted voltage and spikes, and the fitted filters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcnet.fitting import Fit
from tcnet.fitting.fitted_models import TITLES, channel_values, steady_coupling, steady_current
from tcnet.plots.raster import plot_raster
from tcnet.plots.style import BLACK, BLUE, GREY, ORANGE, VERMILION, new_figure

_MODEL_COLOURS = {"lif": ORANGE, "gif": BLUE, "coupled": VERMILION}
_ROWS, _SHOWN_MS = 10, 3000


def plot_fit(fit: Fit, model: str | None = None) -> Figure:
    """Draw a fit: recorded against predicted voltage and spikes, and the fitted filters.

    Parameters
    ----------
    fit : Fit
        What ``tcnet.fit`` returned.
    model : {"lif", "gif", "coupled"}, optional
        The model whose voltage is drawn, by default the chosen one. The spikes and the filters are
        drawn for all.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.
    """
    kind = fit.kind_of(model)
    figure = new_figure(12, 9.5)
    grid = figure.add_gridspec(3, 4, height_ratios=[1, 1.2, 1])
    _plot_voltage(fit, kind, figure.add_subplot(grid[0, :]))
    _plot_rasters(fit, figure.add_subplot(grid[1, :]))
    _plot_filters(fit, [figure.add_subplot(grid[2, column]) for column in range(4)])
    return figure


def _plot_rasters(fit: Fit, ax: Axes) -> None:
    """The test sweeps above some trials of each model."""
    groups = {"Recorded": (fit.recorded.spiketrains[:_ROWS], BLACK)}
    for kind, activity in fit.predicted.items():
        score = fit.scores[kind]
        has_md_star = not np.isnan(score.md_star_4ms)
        value = f"Md* {score.md_star_4ms:.2f}" if has_md_star else f"gamma {score.gamma:.2f}"
        label = f"{'Coupled GIF' if kind == 'coupled' else TITLES[kind]}\n{value}"
        groups[label] = activity.spiketrains[:_ROWS], _MODEL_COLOURS[kind]
    top, middles = 0, []
    for trains, colour in groups.values():
        line = plot_raster(trains, ax).lines[-1]
        line.set(ydata=np.asarray(line.get_ydata()) + top, color=colour)
        middles.append(top + (len(trains) - 1) / 2)
        top += len(trains) + 2
    ax.set_yticks(middles, list(groups))
    ax.set(ylim=(top - 1.5, -1.5), ylabel="Trials")


def _plot_voltage(fit: Fit, kind: str, ax: Axes) -> None:
    """A stretch of the first test sweep, from just before its first spike, and its prediction."""
    times = fit.recorded.voltage.times.rescale("ms").magnitude
    spikes = fit.recorded.spiketrains[0].magnitude
    start = max(0, min(spikes[0] - 300 if len(spikes) else 0, times[-1] - _SHOWN_MS))
    shown = (times >= start) & (times < start + _SHOWN_MS)
    label = f"{TITLES[kind]}, recorded spikes forced: error {fit.scores[kind].rmse_mV:.1f} mV"
    for activity, colour, name in (
        (fit.recorded, BLACK, "Recorded, first test sweep"),
        (fit.predicted[kind], _MODEL_COLOURS[kind], label),
    ):
        voltage = activity.voltage.magnitude[shown, 0]
        ax.plot(times[shown], voltage, lw=0.8, color=colour, label=name)
    ax.set(xlabel="Time (ms)", ylabel="Voltage (mV)", xlim=times[shown][[0, -1]])
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)


def _plot_filters(fit: Fit, axes: list[Axes]) -> None:
    """What follows a spike, and what a held voltage does, to the current and the threshold."""
    current, threshold, leak, coupling = axes
    lowest, highest = np.percentile(fit.recorded.voltage.magnitude, [0.5, 97])
    voltages = np.linspace(lowest, highest, 200)
    for kind, model in fit.models.items():
        values = channel_values(model)
        style: dict[str, Any] = {
            "color": _MODEL_COLOURS[kind],
            "label": TITLES[kind].replace(" with", ","),
        }
        lags = np.geomspace(float(values["t_refractory"]), 2, 200)
        for ax, jump, tau, scale in (
            (current, "b", "tau", 1e12),
            (threshold, "d", "tau_theta", 1e3),
        ):
            after_spike = scale * np.exp(-lags[:, None] / values[tau]) @ values[jump]
            ax.plot(1e3 * lags, after_spike, **style)
        leak.plot(voltages, 1e12 * steady_current(values, voltages / 1e3), **style)
        theta = values["theta_0"] + steady_coupling(values, voltages / 1e3) @ values["gain"]
        coupling.plot(voltages, 1e3 * theta, **style)
    current.set(xscale="log", xlabel="Time since a spike (ms)", ylabel="Outward current (pA)")
    threshold.set(xscale="log", xlabel="Time since a spike (ms)", ylabel="Threshold rise (mV)")
    leak.set(xlabel="Held voltage (mV)", ylabel="Steady outward current (pA)")
    coupling.plot(voltages, voltages, color=GREY, linestyle=":", label="Threshold = voltage")
    coupling.set(xlabel="Held voltage (mV)", ylabel="Steady threshold (mV)")
    figure = coupling.get_figure()
    assert figure
    figure.legend(*coupling.get_legend_handles_labels(), loc="outside lower center", ncols=4)
