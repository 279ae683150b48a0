"""Gates: their steady states and time constants, and the feedback that each gives the voltage."""

import math
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr

from tcnet.analysis.dynamics import (
    MILLI,
    Dynamics,
    ModelLike,
    NotApplicable,
    Span,
    derivatives,
    solve_or_nan,
)
from tcnet.model.equations.symbolic import names_of

VOLTAGES = ("-100 mV", "40 mV")
_STEP = 1e-4
_FAST_BELOW_MS, _SLOW_UP_TO_MS = 10, 100


@dataclass(frozen=True)
class Gate:
    """A variable that follows the voltage and acts back on it, as ``gates`` describes it.

    Attributes
    ----------
    name : str
        The name of the variable.
    feedback : str or None
        ``"positive"`` or ``"negative"``. It is None if the gate has no effect.
    timescale : str or None
        ``"fast"``, ``"slow"`` or ``"ultraslow"``. It is None if the gate has no effect.
    peak_mV, peak, peak_tau_ms : float
        The voltage at which ``per_unit`` is largest in size, its value there, and the time constant
        there.
    conductance : str or None
        The parameter that scales the gate's effect, if there is a single such conductance.
    conductance_unit, unit : str
        The units of that parameter and of the gate itself.
    v_mV : numpy.ndarray
        The voltages at which the curves are taken.
    steady_state : numpy.ndarray
        The value that the gate settles to, in ``unit``.
    tau_ms : numpy.ndarray
        Its time constant. That is 0 for a gate written as a function of the voltage.
    sensitivity : numpy.ndarray
        Its feedback S on the voltage, in 1/ms.
    per_unit : numpy.ndarray
        S for one ``conductance_unit`` of the conductance, or S itself if there is none.
    """

    name: str
    feedback: str | None
    timescale: str | None
    peak_mV: float
    peak: float
    peak_tau_ms: float
    conductance: str | None
    conductance_unit: str
    unit: str
    v_mV: np.ndarray = field(repr=False)
    steady_state: np.ndarray = field(repr=False)
    tau_ms: np.ndarray = field(repr=False)
    sensitivity: np.ndarray = field(repr=False)
    per_unit: np.ndarray = field(repr=False)


def gates(model: ModelLike, voltages: Span = VOLTAGES) -> dict[str, Gate]:
    """Find each gate's steady state, time constant and feedback on the voltage.

    A gate is a variable x that follows the voltage and acts back on it. Its sensitivity S is the
    slope of dv/dt against x, times the slope of the steady state of x against v. A positive S is
    positive feedback. The curves are taken every 0.1 mV, with all variables at their steady state.

    A gate is fast if its time constant is under 10 ms where S is largest in size. It is slow up to
    100 ms, and ultraslow above that (Puigvert Angulo 2022). These classes use S per unit of
    conductance, so a current that is set to 0 has them too.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    voltages : str or pair of quantities
        The lowest and the highest voltage, as a pair or as text such as ``"-80mV:0mV"``.

    Returns
    -------
    dict
        A ``Gate`` for each name. It has the curves ``steady_state``, ``tau_ms`` and
        ``sensitivity``, in 1/ms, over ``v_mV``. Its ``feedback`` is ``"positive"`` or
        ``"negative"``, and its ``timescale`` is ``"fast"``, ``"slow"`` or ``"ultraslow"``. Both are
        None for a gate that has no effect.

    Raises
    ------
    TcnetError
        If the model has no gates.

    Examples
    --------
    >>> import tcnet
    >>> gates = tcnet.analysis.gates("hodgkin_huxley")
    >>> {name: gate.feedback for name, gate in sorted(gates.items())}
    {'h': 'negative', 'm': 'positive', 'n': 'negative'}
    """
    clamp = VoltageClamp(Dynamics(model), voltages)
    if not clamp.gates:
        raise NotApplicable(
            f"{clamp.dynamics.name} has no gates: nothing follows the voltage and acts back on it."
        )
    return clamp.gates


class VoltageClamp:
    """A cell held at each voltage of a grid until all else has settled."""

    def __init__(self, dynamics: Dynamics, voltages: Span = VOLTAGES) -> None:
        self.dynamics, voltage = dynamics, dynamics.require_voltage()
        low, high = dynamics.span(voltage, voltages)
        self.v = np.linspace(low, high, int(np.clip(round((high - low) / _STEP), 2, 10_000)) + 1)
        self.v = self.v.round(12)
        self.state = dynamics.clamped({voltage: self.v})
        self._voltage, meaning = voltage, dynamics.meaning
        self._rate = meaning.rate_with_gates(voltage)
        read = names_of(self._rate)
        instantaneous = {n: x for n, x in meaning.instantaneous_gates.items() if n in read}
        followers = meaning.equations.with_followers([voltage]) - {voltage}
        curves = self._settling_curves(voltage, [n for n in dynamics.variables if n in followers])
        for name, expression in instantaneous.items():
            (followed,) = names_of(expression) & dynamics.rates.keys()
            both = [expression, *derivatives((expression,), (followed,))]
            self.state[name], slope = dynamics.evaluate(both, self.state).T
            if followed == voltage:
                curves[name] = slope, np.zeros_like(self.v)
            elif followed in curves:
                # It follows another compartment at once, and so this one as that does.
                curves[name] = slope * curves[followed][0], curves[followed][1]
        # ∂v̇/∂v with every gate frozen, in 1/s.
        self.frozen_slope = self._evaluate(*derivatives((self._rate,), (voltage,)))
        # All that acts back on the voltage: the gates, and also such things as a dendrite.
        self.feedbacks = [
            self._gate(name, *curves[name])
            for name in dynamics.system.equations
            if name in curves and name in read
        ]
        self.gates = {each.name: each for each in self.feedbacks if each.name in meaning.gates}

    def _evaluate(self, expression: Expr, **changes: float) -> np.ndarray:
        return self.dynamics.evaluate([expression], self.state | changes)[..., 0]

    def _settling_curves(
        self, voltage: str, names: list[str]
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """dx∞/dv and τ of each variable, by implicit differentiation."""
        if not names:
            return {}
        rows = [self.dynamics.variables.index(name) for name in names]
        jacobian = self.dynamics.jacobian(self.state)[:, rows]
        own = jacobian[:, :, rows]
        by_voltage = jacobian[:, :, [self.dynamics.variables.index(voltage)]]
        slopes = -solve_or_nan(own, by_voltage)[..., 0]
        found = np.flatnonzero(np.isfinite(slopes).all(-1))
        speeds = np.abs(np.linalg.eigvals(own[found[len(found) // 2]])) if found.size else [0]
        if min(speeds) <= 1e-13 * max(speeds):
            raise NotApplicable(
                f"The variables of {self.dynamics.name} have no single steady state at a fixed "
                "voltage. If some add up to a constant, write one as that constant less the others."
            )
        with np.errstate(divide="ignore"):
            return {name: (slopes[:, k], -1 / own[:, k, k]) for k, name in enumerate(names)}

    def _gate(self, name: str, slope: np.ndarray, tau: np.ndarray) -> Gate:
        dynamics = self.dynamics
        (effect,) = derivatives((self._rate,), (name,))
        sensitivity = per_unit = self._evaluate(effect) * slope * MILLI + 0.0
        unit = ""
        if conductance := dynamics.meaning.conductance_of(name, self._voltage):
            one = dynamics.unit(conductance)
            per_unit = self._evaluate(effect, **{conductance: one.scale}) * slope * MILLI + 0.0
            unit = one.text
        size = np.nan_to_num(np.abs(per_unit), posinf=0)
        k, acts = int(size.argmax()), size.any()
        has_peak = np.ptp(size) > 1e-9 * size.max()
        return Gate(
            name=str(name),
            feedback=("positive" if per_unit[k] > 0 else "negative") if acts else None,
            timescale=_timescale(tau[k] / MILLI) if acts else None,
            peak_mV=round(float(self.v[k] / MILLI), 6) if has_peak else math.nan,
            peak=float(per_unit[k]),
            peak_tau_ms=float(tau[k] / MILLI) if acts else math.nan,
            conductance=conductance,
            conductance_unit=unit,
            unit=dynamics.unit(name).text,
            v_mV=self.v / MILLI,
            steady_state=self.state[name] / dynamics.unit(name).scale + np.zeros_like(self.v),
            tau_ms=tau / MILLI,
            sensitivity=sensitivity,
            per_unit=per_unit,
        )


def _timescale(tau_ms: float) -> str:
    if tau_ms < _FAST_BELOW_MS:
        return "fast"
    return "slow" if tau_ms <= _SLOW_UP_TO_MS else "ultraslow"
