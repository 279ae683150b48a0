"""Voltage sweeps, with the spikes that were found in them."""

from collections.abc import Sequence

import neo
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcnet.errors import TcnetError, option, warn
from tcnet.plots.style import BLUE, VERMILION, new_figure
from tcnet.text import plural

_MOST_SHOWN, _MOST_POINTS = 20, 4000
# In ms: how far after a spike's time its peak may lie, and how much is shown to each side of it.
_TO_PEAK, _CLOSE_UP = 5, 15


def plot_traces(spiketrains: Sequence[neo.SpikeTrain]) -> Figure:
    """Draw the voltage of each trial with its spikes marked, beside a close-up of those spikes.

    Use it to see whether the spikes of a recording were found correctly.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain
        What ``tcnet.read_trials`` returned with ``traces=True``. The first 20 trials are drawn.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure. A notebook shows it, and ``save_figure`` writes it.
    """
    traces = getattr(spiketrains, "traces", None)
    if not traces:
        raise TcnetError(
            f"There are no voltage traces to draw. {option('traces', True)} keeps those of a "
            "current-clamp recording, and a file of spike times has none."
        )
    if len(traces) > _MOST_SHOWN:
        warn(
            f"Drew the first {_MOST_SHOWN} of {len(traces)} traces. Choose others with "
            f"{option('sweeps')}."
        )
    traces = traces[:_MOST_SHOWN]
    figure = new_figure(12, 1.2 + len(traces) * (1.3 if len(traces) < 8 else 0.85))
    axes = figure.subplots(
        len(traces), 2, sharex="col", sharey=True, squeeze=False, width_ratios=[6, 1]
    )
    for number, (whole, close) in enumerate(axes[: len(spiketrains)]):
        _plot_trial(number, traces[number], spiketrains[number], whole, close)
    axes[-1, 0].set_xlabel("Time (ms)")
    axes[-1, 1].set(xlabel="Time from spike (ms)", xlim=(-_CLOSE_UP, _CLOSE_UP))
    figure.supylabel("Voltage (mV)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def _plot_trial(
    number: int, trace: neo.AnalogSignal, train: neo.SpikeTrain, whole: Axes, close: Axes
) -> None:
    """The `whole` trace with its spikes marked, and about a hundred of them `close` up."""
    times, voltage = trace.times.rescale("ms").magnitude, trace.magnitude[:, 0]
    whole.plot(*_envelope(times, voltage), color=BLUE, linewidth=0.6, label="Voltage")
    spikes = train.rescale("ms").magnitude
    starts, stops = np.searchsorted(times, spikes) - 1, np.searchsorted(times, spikes + _TO_PEAK)
    peaks = [voltage[a:b].max(initial=voltage[0]) for a, b in zip(starts, stops, strict=True)]
    whole.plot(spikes, peaks, "v", color=VERMILION, markersize=4, label="Detected spike")
    for time in spikes[:: 1 + len(spikes) // 100]:
        near = slice(*np.searchsorted(times, [time - _CLOSE_UP, time + _CLOSE_UP]))
        close.plot(times[near] - time, voltage[near], color=BLUE, linewidth=0.5, alpha=0.5)
    sweep = train.annotations.get("sweep")
    name = f"Trial {number}" if sweep is None else f"Sweep {sweep}"
    count = f"{len(spikes)} {plural(len(spikes), 'spike')}"
    whole.set_title(f"{name}: {count}", loc="left", fontsize=9, pad=2)
    whole.margins(x=0, y=0.1)


def _envelope(times: np.ndarray, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each stretch, so that no peak is lost in a long trace."""
    if len(times) <= 2 * _MOST_POINTS:
        return times, voltage
    starts = np.arange(0, len(times), len(times) // _MOST_POINTS)
    extremes = np.fmin.reduceat(voltage, starts), np.fmax.reduceat(voltage, starts)
    return np.repeat(times[starts], 2), np.column_stack(extremes).ravel()
