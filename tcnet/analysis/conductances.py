"""Dynamic input conductances, after Drion, Franci, Dethier & Sepulchre 2015."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tcnet.analysis.dynamics import MILLI, Dynamics, ModelLike, Span
from tcnet.analysis.gating import VOLTAGES, Gate, VoltageClamp
from tcnet.errors import TcnetError, unknown
from tcnet.model.equations.unit_checks import CONDUCTANCES, VOLTAGE, product
from tcnet.units import QuantityLike, customary_unit, positive_si

PARTS = ("instantaneous", "fast", "slow", "ultraslow")
# How far apart two references are put when the cell has no gate for one of them.
_APART = 10
# The slowest variable has a time scale of its own only if it is this much slower than the slow.
_DISTINCT = 3
_SPIKING_MV = -30


@dataclass(frozen=True)
class InputConductances:
    """Four conductances that add up to the slope of the steady current-voltage curve.

    A positive one restores the voltage, and a negative one is regenerative.

    Attributes
    ----------
    unit : str
        The unit of the conductances.
    references : tuple of str
        The names of the three time constants that split them.
    threshold_mV : float
        The lowest voltage at which the fast part outweighs the instantaneous one, or NaN.
    per_ms : float
        One ``unit`` divided by the capacitance, which is a rate in 1/ms.
    v_mV : numpy.ndarray
        The voltages at which the curves are taken.
    instantaneous : numpy.ndarray
        The conductance with all gates held still.
    fast, slow, ultraslow : numpy.ndarray
        What the gates add on each time scale.
    """

    unit: str
    references: tuple[str, ...]
    threshold_mV: float
    per_ms: float
    v_mV: np.ndarray = field(repr=False)
    instantaneous: np.ndarray = field(repr=False)
    fast: np.ndarray = field(repr=False)
    slow: np.ndarray = field(repr=False)
    ultraslow: np.ndarray = field(repr=False)

    @property
    def total(self) -> np.ndarray:
        """The sum of the four parts, which is the slope of the steady current-voltage curve."""
        return self.instantaneous + self.fast + self.slow + self.ultraslow

    def at_threshold(self, part: str) -> float:
        """Give one of the four parts at ``threshold_mV``.

        Parameters
        ----------
        part : {"instantaneous", "fast", "slow", "ultraslow"}
            Which part.

        Returns
        -------
        float
            Its value, in ``unit``.
        """
        if part not in PARTS:
            raise unknown("part", part, PARTS)
        return float(np.interp(self.threshold_mV, self.v_mV, getattr(self, part)))


def input_conductances(
    model: ModelLike, references: Sequence[QuantityLike] | None = None, voltages: Span = VOLTAGES
) -> InputConductances:
    """Split a cell's conductance by time scale: the dynamic input conductances.

    Each gate adds to the slope of the steady current-voltage curve. Its part is shared among a
    fast, a slow and an ultraslow time scale, according to its time constant (Drion et al. 2015). A
    gate between two of these is shared between them, linearly in the logarithm of its time
    constant. A positive conductance restores the voltage, and a negative one is regenerative.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    references : list of three, optional
        The fast, slow and ultraslow time scales, each as the name of a gate or as a time, such as
        ``("m", "n", "400 ms")``. By default they are the fastest regenerative activation, the
        delayed rectifier and the slowest gate, among the currents that are switched on.
    voltages : str or pair of quantities
        The lowest and the highest voltage, as a pair or as text such as ``"-80mV:0mV"``.

    Returns
    -------
    InputConductances
        It has the curves ``instantaneous``, ``fast``, ``slow``, ``ultraslow`` and their ``total``,
        in ``unit``, over ``v_mV``. ``threshold_mV`` is the lowest voltage at which the fast part
        outweighs the instantaneous one, and ``at_threshold`` gives each part there.

    Examples
    --------
    >>> import tcnet
    >>> parts = tcnet.analysis.input_conductances("hodgkin_huxley")
    >>> parts.at_threshold("fast") < 0 < parts.at_threshold("slow")
    True
    """
    dynamics = Dynamics(model)
    clamp = VoltageClamp(dynamics, voltages)
    chosen = _default_references(clamp) if references is None else _given(references, clamp)
    with np.errstate(divide="ignore", invalid="ignore"):
        fast, slow, ultraslow = np.log(np.maximum.accumulate([tau for _, tau in chosen]))
        rates = [-clamp.frozen_slope * MILLI, *np.zeros((3, len(clamp.v)))]
        for gate in clamp.feedbacks:
            tau = np.log(np.abs(gate.tau_ms))
            past_fast, past_slow = _ramp(tau, fast, slow), _ramp(tau, slow, ultraslow)
            for k, share in enumerate([1 - past_fast, past_fast - past_slow, past_slow], 1):
                rates[k] = rates[k] - share * gate.sensitivity
    unit, per_ms = _unit_and_rate(clamp)
    v_mV, names = clamp.v / MILLI, tuple(name for name, _ in chosen)
    threshold = _first_fall_through_zero(v_mV, rates[0] + rates[1])
    parts = {part: rate / per_ms for part, rate in zip(PARTS, rates, strict=True)}
    return InputConductances(unit, names, threshold, per_ms, v_mV, **parts)


def _unit_and_rate(clamp: VoltageClamp) -> tuple[str, float]:
    """A unit of conductance and that over the capacitance, or 1/ms if no current gives one."""
    dynamics = clamp.dynamics
    if len(dynamics.meaning.applied_current_candidates) == 1:
        shown = customary_unit(product(dynamics.system.dimensions[dynamics.current], VOLTAGE, -1))
        # It is 0 if the current goes into another compartment.
        gain = float(np.median(dynamics.inverse_capacitance(clamp.state)))
        if shown.dimensions in CONDUCTANCES and gain:
            return shown.text, gain * shown.scale * MILLI
    return "1/ms", 1.0


Reference = tuple[str, np.ndarray]


def _default_references(clamp: VoltageClamp) -> list[Reference]:
    """The fastest regenerative gate, the delayed rectifier and the slowest gate, or stand-ins."""

    def of(gate: Gate) -> Reference:
        return gate.name, gate.tau_ms

    def scaled(reference: Reference, factor: float) -> Reference:
        return f"{factor:g} × {reference[0]}", factor * reference[1]

    def strength_in_a_spike(gate: Gate) -> float:
        return np.nansum(np.abs(gate.sensitivity[gate.v_mV > _SPIKING_MV]))

    acting = [g for g in clamp.gates.values() if g.peak_tau_ms > 0 and g.sensitivity.any()]
    opening = [g for g in acting if np.nansum(np.diff(g.steady_state)) > 0]
    restoring = [g for g in opening if g.feedback == "negative"]
    # A calcium-activated current can be the stronger, but it is too slow to end a spike.
    restoring = [g for g in restoring if g.timescale != "ultraslow"]
    rectifier = max(restoring, key=strength_in_a_spike, default=None)
    slow = of(rectifier) if rectifier else ("30 ms", np.full(len(clamp.v), 30.0))
    regenerative = [
        g for g in opening if g.feedback == "positive" and np.nanmedian(g.tau_ms / slow[1]) < 1
    ]
    fastest = min(regenerative, key=lambda gate: gate.peak_tau_ms, default=None)
    slower = [g for g in acting if np.nanmedian(g.tau_ms / slow[1]) > _DISTINCT]
    slowest = max(slower, key=lambda gate: gate.peak_tau_ms, default=None)
    return [
        of(fastest) if fastest else scaled(slow, 1 / _APART),
        slow,
        of(slowest) if slowest else ("none", np.full(len(clamp.v), np.inf)),
    ]


def _given(references: Sequence[QuantityLike], clamp: VoltageClamp) -> list[Reference]:
    def read(given: QuantityLike) -> Reference:
        if not (isinstance(given, str) and given.isidentifier()):
            tau_ms = positive_si(given, "ms", "A reference time constant") / MILLI
            return f"{tau_ms:g} ms", np.full(len(clamp.v), tau_ms)
        timed = [name for name, gate in clamp.gates.items() if gate.tau_ms.any()]
        if given not in timed:
            raise unknown("gate with a time constant", given, timed)
        return given, clamp.gates[given].tau_ms

    chosen = [] if isinstance(references, str) else [read(given) for given in references]
    if len(chosen) != 3 or (np.diff([np.nanmedian(tau) for _, tau in chosen]) <= 0).any():
        raise TcnetError(
            "Give three references from fast to ultraslow, each a gate's name or a time, "
            "such as ('m', 'n', '400 ms')."
        )
    return chosen


def _ramp(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(x <= low, 0, np.where(x >= high, 1, (x - low) / (high - low)))


def _first_fall_through_zero(x: np.ndarray, y: np.ndarray) -> float:
    falls = np.flatnonzero((y[:-1] > 0) & (y[1:] <= 0))
    if not falls.size:
        return math.nan
    k = falls[0]
    return float(x[k] + (x[k + 1] - x[k]) * y[k] / (y[k] - y[k + 1]))
