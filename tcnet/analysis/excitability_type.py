"""How firing begins as the current rises: the onset, the bistable range and the type."""

import math
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from tcnet.analysis.bifurcation_diagram import FOLD, THRESHOLD, end_of_rest
from tcnet.analysis.current_clamp import CurrentClamp, SteadyFiring
from tcnet.analysis.dynamics import Dynamics, ModelLike, NotApplicable, Span
from tcnet.analysis.gating import VoltageClamp
from tcnet.model.meaning import Undecided
from tcnet.units import QuantityLike

# Currents in one batch, and how much finer each round of the search for the onset is.
_BATCH, _FINER, _MOST_ROUNDS = 16, 8, 14
# In units of `_OnsetSearch.scale`: how closely the onset is found, and the least range that counts.
_RESOLUTION, _NEGLIGIBLE = 1e-5, 2e-3


@dataclass(frozen=True)
class Excitability:
    """How a cell begins to fire as the current rises. Currents are in ``unit``.

    Attributes
    ----------
    type : str
        ``"1"``, ``"2"`` or ``"2*"``.
    onset_current : float
        The lowest current at which firing lasts.
    onset_rate_hz : float
        The rate of that firing.
    onset_pattern : str
        Its pattern, ``"tonic"`` or ``"bursting"``.
    bistable_range : pair of float, or None
        The currents between which the cell can either rest or fire.
    rest_lost_at : float
        The current at which rest stops being stable. It is NaN if none was found.
    rest_lost_by : str or None
        The kind of bifurcation there, such as ``"fold"`` or ``"hopf"``.
    parameter, unit : str
        The name of the current, and its unit.
    """

    type: str
    onset_current: float
    onset_rate_hz: float
    onset_pattern: str
    bistable_range: tuple[float, float] | None
    rest_lost_at: float
    rest_lost_by: str | None
    parameter: str
    unit: str


def excitability(
    model: ModelLike, currents: Span | None = None, *, duration: QuantityLike | None = None
) -> Excitability:
    """Find the current at which a cell begins to fire, and its type of excitability.

    In type ``"1"``, the rate falls to 0 at the onset of firing. In type ``"2"``, it jumps there. In
    type ``"2*"``, rest and firing coexist over a range of currents. By this rule the Hodgkin-Huxley
    model is of type ``"2*"``. The noise is switched off.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    currents : str or pair of quantities, optional
        The range in which to look for firing, such as ``"0:20"``. A bare number in text takes the
        unit of the model file. By default it reaches from far below rest to far above it. Firing is
        then followed down to its onset, and rest up to its end, even beyond this range.
    duration : quantity, optional
        The length of the run at each current. By default it is 20 times the model's slowest time
        constant, but from 2 to 30 s. A rhythm too slow for it gets a run four times as long.

    Returns
    -------
    Excitability
        It has the ``type``, and the ``onset_current`` with its ``onset_rate_hz`` and
        ``onset_pattern``. Rest is stable up to the current ``rest_lost_at``, where it meets the
        bifurcation ``rest_lost_by``. Within ``bistable_range``, if there is one, the cell can
        either rest or fire. Currents are in ``unit``.

    Raises
    ------
    TcnetError
        If the cell does not keep firing at any current in the range.

    Examples
    --------
    >>> import tcnet
    >>> found = tcnet.analysis.excitability("lif")
    >>> found.type, round(found.onset_current, 2), found.unit
    ('1', 0.2, 'nA')
    """
    search = _OnsetSearch(CurrentClamp(dynamics := Dynamics(model), duration))
    onset = search.follow_down(*search.first_firing(currents))
    rest_end, cause = search.rest_end, search.cause
    bistable = None
    if rest_end - onset.current > _NEGLIGIBLE * search.scale:
        bistable = onset.current, search.follow_up(onset, min(rest_end, search.highest))
    at_once = abs(rest_end - onset.current) <= _NEGLIGIBLE * search.scale
    # With a longer wait than this, the next spike would have fallen outside the run.
    slows_to_zero = onset.longest_wait > 0.45 or (at_once and cause in (FOLD, THRESHOLD))
    unit = dynamics.unit(dynamics.current)
    return Excitability(
        type="2*" if bistable else "1" if slows_to_zero else "2",
        onset_current=onset.current / unit.scale,
        onset_rate_hz=onset.rate,
        onset_pattern=onset.pattern,
        bistable_range=bistable and (bistable[0] / unit.scale, bistable[1] / unit.scale),
        rest_lost_at=rest_end / unit.scale if math.isfinite(rest_end) else math.nan,
        rest_lost_by=cause,
        parameter=dynamics.current,
        unit=unit.text,
    )


def characteristic_currents(dynamics: Dynamics) -> tuple[float, float]:
    """The current that holds the cell at −100 mV, and one that moves it by about 10 mV."""
    present = dynamics.values[dynamics.current]
    try:
        clamp = VoltageClamp(dynamics, ("-100 mV", "-60 mV"))
    except (NotApplicable, Undecided):
        pass
    else:
        gain = dynamics.inverse_capacitance(clamp.state)
        with np.errstate(all="ignore"):
            rate = dynamics.field(clamp.state, [dynamics.require_voltage()])[:, 0]
            holding = present - rate / gain
            scale = float(np.median(np.abs(clamp.frozen_slope[-100:] / gain[-100:]))) * 0.01
        if np.isfinite(holding).all() and 0 < scale < math.inf:
            return float(holding.min()), scale
    scale = abs(present) or dynamics.unit(dynamics.current).scale
    return present - 10 * scale, scale


class _OnsetSearch:
    """Batches of currents that close in on the ends of a cell's firing."""

    def __init__(self, clamp: CurrentClamp) -> None:
        self.clamp, self.dynamics = clamp, clamp.dynamics
        self.lowest, self.scale = characteristic_currents(self.dynamics)
        self.highest = max(self.lowest, 0) + 300 * self.scale
        currents = self.lowest + (self.highest - self.lowest) * np.linspace(0, 1, 256) ** 3
        try:
            self.rest_end, self.cause = end_of_rest(self.dynamics, currents)
        except NotApplicable:
            self.rest_end, self.cause = -math.inf, None

    def first_firing(self, span: Span | None) -> tuple[SteadyFiring, float]:
        """The lowest of many currents that makes the cell fire, and the step below it."""
        name = self.dynamics.current
        low, high = self.lowest, self.highest
        if span is not None:
            low, high = self.dynamics.span(name, span)
        currents = low + (high - low) * np.linspace(0, 1, 2 * _BATCH) ** (3 if span is None else 1)
        near = self.rest_end + self.scale * np.geomspace(0.01, 10, _BATCH)
        currents = np.unique([*currents, *near[(near > low) & (near < high)]])
        responses = self.clamp.run(currents, [None] * len(currents))
        # Between the end of rest and the first firing, a rhythm may be too slow for one run.
        silent = takewhile(lambda k: not responses[k].fires, range(len(currents)))
        if doubtful := [k for k in silent if currents[k] > self.rest_end][:_BATCH]:
            states = [responses[k].state for k in doubtful]
            again = self.clamp.run(currents[doubtful], states, patient=True)
            for k, response in zip(doubtful, again, strict=True):
                responses[k] = response
        for k, response in enumerate(responses):
            if response.fires:
                return response, max(np.diff(currents)[max(k - 1, 0)], self.scale) / _FINER
        # Firing may have been hidden by a divergence, so silence cannot be claimed.
        for response in responses if span is not None else responses[: len(responses) // 2]:
            response.outcome.check()
        unit = self.dynamics.unit(name)
        between = f"{low / unit.scale:.4g} to {high / unit.scale:.4g} {unit.text}".strip()
        raise NotApplicable(
            f"{self.dynamics.name} does not keep firing at any {name} from {between}. "
            "Try another range of currents."
        )

    def follow_down(self, best: SteadyFiring, step: float) -> SteadyFiring:
        """Firing at the lowest current to which it can be carried: bisection, in batches."""
        patient = False
        for _ in range(_MOST_ROUNDS):
            if not patient and step < 100 * _RESOLUTION * self.scale:
                # What looked like firing may be a long transient, so start again from above it.
                patient, best = True, self._confirmed(best, step)
            currents = best.current - step * np.arange(1, _BATCH + 1)
            responses = self.clamp.run(currents, [best.state] * _BATCH, patient)
            best = next((response for response in responses[::-1] if response.fires), best)
            if best is responses[-1]:
                step *= 2
            elif step <= _RESOLUTION * self.scale:
                return best
            else:
                step /= _FINER
        raise NotApplicable(
            f"{self.dynamics.name} fires at every {self.dynamics.current} that was tried, however "
            "low, so it has no onset. Check its threshold and reset."
        )

    def follow_up(self, firing: SteadyFiring, limit: float) -> float:
        """The highest current, up to `limit`, to which firing can be carried."""
        stop = limit
        for _ in range(4):
            currents = np.linspace(firing.current, stop, _BATCH + 1)[1:]
            responses = self.clamp.run(currents, [firing.state] * _BATCH)
            firing = next((response for response in responses[::-1] if response.fires), firing)
            if firing.current == limit:
                break
            stop = min(limit, firing.current + 2 * (currents[1] - currents[0]))
        return firing.current

    def _confirmed(self, best: SteadyFiring, step: float) -> SteadyFiring:
        currents = best.current + step * (2.0 ** np.arange(_BATCH) - 1)
        responses = self.clamp.run(currents, [best.state] * _BATCH, patient=True)
        return next((response for response in responses if response.fires), best)
