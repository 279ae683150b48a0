"""Action potentials in a voltage trace: by their shape, or as crossings of a threshold."""

from collections import Counter

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, either, option, warn
from tcnet.io.checks import options
from tcnet.io.spike_shape import spikes_by_shape
from tcnet.units import QuantityLike, positive_si, to_si, to_si_array

_USUAL_HYSTERESIS = 20.0


def detect_spikes(
    voltage: neo.AnalogSignal,
    threshold: QuantityLike | None = None,
    hysteresis: QuantityLike | None = None,
) -> neo.SpikeTrain:
    """Find the spikes in a voltage trace.

    By default a spike is a peak that rises at 10 mV/ms or more, stands 20 mV above its
    surroundings, and falls again. It is timed where its upstroke passes 0 mV, or as near to that as
    the upstroke comes.

    Parameters
    ----------
    voltage : neo.AnalogSignal
        The membrane potential, with one channel.
    threshold : quantity, optional
        Count the upward crossings of this voltage instead, whatever their shape.
    hysteresis : quantity, optional
        How far the voltage must fall below the threshold before another crossing counts. By default
        it is 20 mV. Given alone, it implies a threshold of 0 mV.

    Returns
    -------
    neo.SpikeTrain
        The times in ms on the signal's clock, interpolated between samples.

    Examples
    --------
    >>> import neo, numpy as np, quantities as pq, tcnet
    >>> time = np.arange(0, 100, 0.1)
    >>> v = -65 + sum(100 * np.exp(-(((time - peak) / 0.5) ** 2)) for peak in (20, 60))
    >>> signal = neo.AnalogSignal(v, "mV", sampling_period=0.1 * pq.ms)
    >>> tcnet.io.detect_spikes(signal).magnitude.round(1).tolist()
    [19.7, 59.7]
    """
    return Detector(threshold, hysteresis).train_of(voltage)


class Detector:
    """Finds spikes in one trace after another, and keeps count of the doubtful peaks."""

    def __init__(self, threshold: QuantityLike | None, hysteresis: QuantityLike | None) -> None:
        self.is_by_shape = threshold is None and hysteresis is None
        self._level = 0.0 if threshold is None else 1e3 * to_si(threshold, "mV", "threshold")
        self._hysteresis = _USUAL_HYSTERESIS
        if hysteresis is not None:
            self._hysteresis = 1e3 * positive_si(hysteresis, "mV", "hysteresis", or_zero=True)
        # A threshold 10 mV lower should rearm where the present one does, if that leaves room.
        self._narrower = max(self._hysteresis - 10, min(self._hysteresis, 10))
        self._doubts: Counter[str] = Counter()

    def __str__(self) -> str:
        return "spikes by shape" if self.is_by_shape else f"spikes at {self._level:g} mV"

    def train_of(self, voltage: neo.AnalogSignal) -> neo.SpikeTrain:
        """The spikes in a signal, in ms on its own clock."""
        if not hasattr(voltage, "sampling_period") or voltage.shape[1] != 1:
            raise TcnetError(
                "detect_spikes takes a neo.AnalogSignal with one channel: signal[:, 0]."
            )
        in_mv = voltage.dimensionality.string == "mV"
        trace = voltage.magnitude if in_mv else 1e3 * to_si_array(voltage, "mV", "The voltage")
        start = 1e3 * to_si(voltage.t_start, "ms", "t_start")
        step = 1e3 * to_si(voltage.sampling_period, "ms", "sampling_period")
        times = start + self.times_in(np.asarray(trace[:, 0], float), step)
        return neo.SpikeTrain(times, units=pq.ms, t_start=start, t_stop=start + len(trace) * step)

    def times_in(self, trace: np.ndarray, step: float) -> np.ndarray:
        """Spike times in ms, in a trace in mV that is sampled every `step` ms."""
        crossed = crossings(trace, self._level, self._hysteresis)
        if not self.is_by_shape:
            lower = crossings(trace, self._level - 10, self._narrower)
            self._doubts["recrossed"] += len(crossings(trace, self._level, 0)) - len(crossed)
            self._doubts["low"] += len(lower) - len(crossed)
            return crossed * step
        found = spikes_by_shape(trace, step)
        # A rise through 0 mV is a spike's, if one is counted before the voltage is down again.
        down = np.append(np.flatnonzero(trace < -self._hysteresis), len(trace))
        spikes_before = np.searchsorted(
            found.samples, [crossed - 1 / step, down[np.searchsorted(down, crossed)]]
        )
        self._doubts.update(
            shapeless=int((spikes_before[0] == spikes_before[1]).sum()),
            stunted=found.stunted,
            small=found.too_small,
            glitches=found.glitches,
        )
        return found.samples * step

    def tell_doubts(self, how_to_look: str = "") -> None:
        """Warn of the peaks that another setting would have counted otherwise."""
        doubts, level = self._doubts, self._level
        if doubts["recrossed"]:
            warn(
                f"{doubts['recrossed']} crossing(s) of {level:g} mV came before the voltage had "
                f"fallen to {level - self._hysteresis:g} mV, and were counted with the spike "
                "before."
            )
        if doubts["low"] > 0:
            lower = options(threshold=f"{level - 10:g}mV", hysteresis=f"{self._narrower:g}mV")
            warn(
                f"{doubts['low']} peak(s) came within 10 mV of the threshold of {level:g} mV and "
                f"were not counted. If they are spikes, pass {lower}."
            )
        kinds = {
            "stunted": "counted {} low, slow spike(s)",
            "shapeless": "left out {} rise(s) through 0 mV with no spike's shape",
            "small": "left out {} fast peak(s) too small for a spike",
            "glitches": "left out {} peak(s) too brief for a spike",
        }
        if told := [text.format(doubts[kind]) for kind, text in kinds.items() if doubts[kind]]:
            warn(
                f"Spike detection {', and '.join(told)}. Look at the traces{how_to_look}. If that "
                f"is wrong, {option('threshold')} counts the crossings of a voltage instead."
            )


def how_to_draw_traces() -> str:
    return either(
        command_line=" with --plot FILE --traces",
        python=" with traces=True and tcnet.plots.plot_traces",
    )


def crossings(trace: np.ndarray, level: float, hysteresis: float) -> np.ndarray:
    """Where the trace rises through `level`, in fractional samples."""
    rises = np.flatnonzero((trace[:-1] < level) & (trace[1:] >= level))
    falls_so_far = np.searchsorted(np.flatnonzero(trace < level - hysteresis), rises, "right")
    # A trace that starts above the level starts within a spike.
    armed = np.diff(falls_so_far, prepend=-1 if (trace[:1] < level).all() else 0) > 0
    rises = rises[armed]
    return rises + (level - trace[rises]) / (trace[rises + 1] - trace[rises])
