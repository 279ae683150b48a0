"""Each parameter's effect on the driven score, as it is and at equal firing rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tcnet.explanation.changes import Change
from tcnet.explanation.equal_rate import EqualRates, Matched, in_short
from tcnet.explanation.stages import Scored
from tcnet.explanation.statistics import SIGNIFICANCE, MeanOfRepeats, holm, mean_of

Pair = tuple[float, float]


@dataclass(frozen=True)
class Effect:
    """What one parameter does to the driven score. ``Explanation.effects`` holds these.

    An undefined number is NaN. The p-values allow for the number of effects that were tested, by
    the method of Holm (1979).

    Attributes
    ----------
    name : str
        The name of the parameter.
    role : str
        What it is in the equations, such as ``"conductance"`` or ``"noise size"``. It may be empty.
    values : pair of float
        The two values that are compared, in ``unit``.
    unit : str
        The unit of the parameter.
    driven : pair of float
        The driven score at each of the two values.
    rate_hz : pair of float
        The firing rate at each of the two values, in Hz.
    effect : float
        The driven score at the second value minus that at the first.
    ci : pair of float
        The 95 % interval of the effect.
    p_value : float
        The p-value of the test that the effect is 0.
    reason : str
        Why the effect is undefined. It is empty if the effect is defined.
    at_equal_rate : float
        The effect that remains when a steady current has brought the cell back to its original
        rate, at both values.
    at_equal_rate_ci : pair of float
        The 95 % interval of the effect at equal rate.
    at_equal_rate_p : float
        The p-value of the effect at equal rate.
    at_equal_rate_reason : str
        Why the effect at equal rate is undefined. It is empty if that is defined.
    currents : pair of float
        The steady current that restored the rate at each value, in the unit of that current.
    gates : dict
        For a conductance, the time scale and the sign of the feedback of each of its gates, such as
        ``"slow positive"``.
    """

    name: str
    role: str
    values: Pair
    unit: str
    driven: Pair
    rate_hz: Pair
    effect: float
    ci: Pair
    p_value: float
    reason: str
    at_equal_rate: float
    at_equal_rate_ci: Pair
    at_equal_rate_p: float
    at_equal_rate_reason: str
    # The steady current on each side, in the unit of that parameter.
    currents: Pair
    # For a conductance: the time scale and the feedback sign of each gate, as in "slow positive".
    gates: Mapping[str, str]

    @property
    def is_significant(self) -> bool:
        """Whether the effect differs from zero, with ``p_value`` below 0.05."""
        return self.p_value < SIGNIFICANCE

    @property
    def is_significant_at_equal_rate(self) -> bool:
        """Whether the effect at equal rate differs from zero, with its p-value below 0.05."""
        return self.at_equal_rate_p < SIGNIFICANCE


def ranked_effects(
    changes: Sequence[Change],
    sides: Sequence[Scored],
    equal: EqualRates,
    gates: Mapping[str, Mapping[str, str]],
) -> dict[str, Effect]:
    """The largest first, and undefined ones last. There are two `sides` for each change."""
    effects = []
    for k, change in enumerate(changes):
        both = slice(2 * k, 2 * k + 2)
        own = gates.get(change.name, {})
        effects.append(_effect(change, sides[both], equal.sides[both], equal.score_per_hz, own))
    adjusted = holm([p for each in effects for p in (each.p_value, each.at_equal_rate_p)])
    effects = [
        replace(each, p_value=adjusted[2 * k], at_equal_rate_p=adjusted[2 * k + 1])
        for k, each in enumerate(effects)
    ]
    effects.sort(key=lambda each: 1 if math.isnan(each.effect) else -abs(each.effect))
    return {each.name: each for each in effects}


def lead_of_largest(first: Sequence[Scored], second: Sequence[Scored]) -> MeanOfRepeats:
    """By how much one parameter's effect is larger in size than another's."""
    sizes = [after.driven - before.driven for before, after in (first, second)]
    return mean_of(np.subtract(*(size * np.sign(np.nanmean(size)) for size in sizes)))


def why_no_score(side: Scored, cell: str = "the cell") -> str:
    """Why a setting has no driven score; empty if it has one."""
    if side.diverged:
        return side.diverged
    if not side.rate:
        return f"{cell} is silent"
    if mean_of(side.driven).is_defined:
        return ""
    return f"{cell} fires too little for a score, at {side.rate:.2g} Hz"


def _effect(
    change: Change,
    sides: Sequence[Scored],
    matched: Sequence[Matched],
    score_per_hz: np.ndarray,
    gates: Mapping[str, str],
) -> Effect:
    def why_undefined(reasons: Sequence[str], result: MeanOfRepeats) -> str:
        values = map(in_short, (change.before, change.after))
        named = [f"at {value}, {why}" for value, why in zip(values, reasons, strict=True) if why]
        return next(iter(named), "" if result.is_defined else "too few repeats have a score")

    before, after = sides
    reasons = [why_no_score(side) for side in sides]
    plain = MeanOfRepeats() if any(reasons) else mean_of(after.driven - before.driven)
    unmatched = [why_no_score(each.scored) if each.scored else each.reason for each in matched]
    equal = MeanOfRepeats() if any(unmatched) else _at_equal_rate(matched, score_per_hz)
    currents = [each.current.magnitude if each.current else math.nan for each in matched]
    return Effect(
        name=change.name,
        role=change.role,
        values=(change.before.magnitude, change.after.magnitude),
        unit=change.before.unit.text,
        driven=(mean_of(before.driven).value, mean_of(after.driven).value),
        rate_hz=(before.rate, after.rate),
        effect=plain.value,
        ci=plain.ci,
        p_value=plain.p_value,
        reason=why_undefined(reasons, plain),
        at_equal_rate=equal.value,
        at_equal_rate_ci=equal.ci,
        at_equal_rate_p=equal.p_value,
        at_equal_rate_reason=why_undefined(unmatched, equal),
        currents=(currents[0], currents[1]),
        gates=gates,
    )


def _at_equal_rate(matched: Sequence[Matched], score_per_hz: np.ndarray) -> MeanOfRepeats:
    """The rates still differ a little, and what that does to the score is taken off.

    Otherwise a parameter that acts through the rate alone would keep a small but steady effect.
    """
    before, after = (each.scored for each in matched if each.scored)
    slope, remainder = mean_of(score_per_hz), after.rates - before.rates
    if not slope.is_defined:
        return mean_of(after.driven - before.driven)
    doubt = remainder.mean() * (slope.ci[1] - slope.value) / 2
    return mean_of(after.driven - before.driven - slope.value * remainder, doubt**2)
