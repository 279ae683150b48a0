"""Bringing each side's firing rate back to the original, with a steady current."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tcnet.errors import option
from tcnet.explanation.stages import Scored, Setting, Stages
from tcnet.units import Value, as_value

# A current that moves a typical cell's rate a little. The probes reach far to either side of it.
_TYPICAL_STEPS = [as_value(text, "") for text in ("20 pA", "0.1 uA/cm2", "1 mV")]
_PROBES = [sign * 3.0**power for power in range(-2, 5) for sign in (-1, 1)]
_PROBE_REPEATS = 2
_FARTHEST_STEPS = 1000
_MOST_ROUNDS = 14
# As shares of the original rate.
_TOLERANCE, _LARGEST_REMAINDER, _NUDGE = 0.01, 0.05, 0.1


@dataclass(frozen=True)
class Matched:
    """A side at the original rate and the current that took it there, or why none did."""

    scored: Scored | None = None
    current: Value | None = None
    reason: str = ""


@dataclass(frozen=True)
class EqualRates:
    sides: list[Matched]
    # The change of the score for each Hz that the current adds, in each repeat.
    score_per_hz: np.ndarray = field(default_factory=lambda: np.zeros(2))


def search_trials(trials: int) -> int:
    """A rate needs fewer trials than a score does."""
    return max(1, trials // 4)


@dataclass(frozen=True)
class _SteadyCurrent:
    """The parameter that restores the rate, and its value in the model as it is."""

    name: str
    own: Value

    def added_to(self, setting: Setting, offset: float) -> Setting:
        return {**setting, self.name: self.shifted(offset)}

    def shifted(self, offset: float) -> Value:
        return Value(self.own.si + offset, self.own.unit)

    @property
    def step(self) -> float:
        """An offset that moves a typical cell's rate a little."""
        dimensions = self.own.unit.dimensions
        typical = (step.si for step in _TYPICAL_STEPS if step.unit.dimensions == dimensions)
        return next(typical, 0.05 * max(abs(self.own.si), self.own.unit.scale))


def match_rates(
    stages: Stages,
    name: str | None,
    original: Scored,
    settings: Sequence[Setting],
    sides: Sequence[Scored],
) -> EqualRates:
    """Score each side again, with the current of this `name` set so that the rate is as before."""
    if name is None:
        reason = f"no parameter is a steady current of the cell. Name one with {option('current')}"
        return EqualRates([Matched(reason=reason)] * len(sides))
    current = _SteadyCurrent(name, stages.parameters[name])
    if not (slope := _slope(stages, current)):
        reason = f"{name} does not move the rate. Name another current with {option('current')}"
        return EqualRates([Matched(reason=reason)] * len(sides))
    tolerance, farthest = _tolerance(stages, original), _FARTHEST_STEPS * current.step
    searches = {
        k: RateSearch(slope, tolerance, farthest, {0.0: side.rate / original.rate - 1})
        for k, side in enumerate(sides)
        if not side.diverged and name not in settings[k]
    }
    _search(stages, current, searches, settings, original.rate)
    moved = [k for k, search in searches.items() if search.is_solved and search.best]
    nudged = [current.added_to({}, sign * _NUDGE / slope) for sign in (-1, 1)]
    final = [*nudged, *(current.added_to(settings[k], searches[k].best) for k in moved)]
    stage = stages.derived("equal-rate", final)
    slower, faster, *found = stages.run(stage, "Each side at the original rate:")
    scored = dict(enumerate(sides)) | dict(zip(moved, found, strict=True))
    matched = []
    for k, setting in enumerate(settings):
        if name in setting:
            # Adjusting the current undoes the change itself.
            matched.append(Matched(original, current.own))
        elif k in searches:
            matched.append(_judged(searches[k], scored[k], current, original.rate))
        else:
            matched.append(Matched(reason="it diverged"))
    per_hz = (faster.driven - slower.driven) / ((faster.rate - slower.rate) or math.nan)
    return EqualRates(matched, per_hz)


def _tolerance(stages: Stages, original: Scored) -> float:
    """How near a rate must come, as a share. It is no nearer than the spikes counted can show."""
    scoring, trials = stages.original.scoring, search_trials(stages.original.plan.trials)
    seconds = (scoring.stop - scoring.start) * len(scoring.cells) * trials * len(original.rates)
    return max(_TOLERANCE, 0.5 / math.sqrt(original.rate * seconds))


def _search(
    stages: Stages,
    current: _SteadyCurrent,
    searches: Mapping[int, "RateSearch"],
    settings: Sequence[Setting],
    original_rate: float,
) -> None:
    """Take all searches on side by side, each round beside the unchanged model, until they end."""
    for _ in range(_MOST_ROUNDS):
        offers = {k: x for k, search in searches.items() if (x := search.next_offset()) is not None}
        if not offers:
            return
        tried = [current.added_to(settings[k], offset) for k, offset in offers.items()]
        trials = search_trials(stages.original.plan.trials)
        target, *rates = stages.rates([current.added_to({}, 0), *tried], trials)
        for (k, offset), rate in zip(offers.items(), rates, strict=True):
            searches[k].excess[offset] = rate / (target or original_rate) - 1


def _judged(
    search: "RateSearch", side: Scored, current: _SteadyCurrent, original_rate: float
) -> Matched:
    """The side at the best current found, if its rate on all trials is near enough."""
    value = current.shifted(search.best)
    rate = side.rate if search.is_solved else original_rate * (1 + search.least_excess)
    is_near = abs(rate / original_rate - 1) <= max(_LARGEST_REMAINDER, 3 * search.tolerance)
    if is_near and search.is_solved:
        return Matched(side, value)
    if side.diverged:
        return Matched(reason=f"it diverged at {current.name} = {in_short(value)}")
    return Matched(
        reason=f"no value of {current.name} was found that brings the rate back to "
        f"{original_rate:.3g} Hz. The nearest was {rate:.3g} Hz, at {in_short(value)}. "
        "Try values nearer to the model's"
    )


def in_short(value: Value) -> str:
    """A value with the digits that a reader needs."""
    return f"{float(f'{value.magnitude:.3g}'):g} {value.unit.text.removeprefix('1')}".strip()


@dataclass
class RateSearch:
    """The search for the offset of the current at which one side has the original rate."""

    # The original cell's change of rate, as a share of it, for each unit of current.
    slope: float
    tolerance: float
    farthest: float
    # For each offset tried: by what share the rate is too high, or NaN if the cell diverged.
    excess: dict[float, float]

    @property
    def best(self) -> float:
        return min(self._sound, key=lambda offset: abs(self.excess[offset]))

    @property
    def least_excess(self) -> float:
        return self.excess[self.best]

    @property
    def is_solved(self) -> bool:
        return abs(self.least_excess) <= self.tolerance

    def next_offset(self) -> float | None:
        """What to try next, or None if the search has ended."""
        if self.is_solved:
            return None
        offset = self._within_bracket() or self._further_out()
        offset = float(f"{np.clip(offset, -self.farthest, self.farthest):.6g}")
        return None if offset in self.excess else offset

    @property
    def _sound(self) -> list[float]:
        return [offset for offset, excess in self.excess.items() if not math.isnan(excess)]

    def _within_bracket(self) -> float | None:
        """Between the two neighbours nearest to no offset whose rates enclose the original."""
        tried, excess = sorted(self._sound), self.excess
        pairs = [(a, b) for a, b in pairwise(tried) if excess[a] * excess[b] < 0]
        if not pairs:
            return None
        low, high = min(pairs, key=lambda pair: abs(sum(pair)))
        share = excess[low] / (excess[low] - excess[high])
        if -1 in (excess[low], excess[high]):
            # Silence does not say how far off the rate's onset is.
            return (low + high) / 2
        # On a bent curve, a straight line creeps up from one end. So late rounds keep off the ends.
        margin = 0.02 if len(tried) < 4 else 0.2
        return low + (high - low) * float(np.clip(share, margin, 1 - margin))

    def _further_out(self) -> float:
        *_, before, last = 0.0, *self._sound
        if math.isnan(self.excess[latest := next(reversed(self.excess))]):
            return (last + latest) / 2
        if not last:
            # Next to silence the curve is flat, so a rate far too high says little about the way.
            return -min(self.excess[last], 3) / self.slope
        gain = (self.excess[last] - self.excess[before]) / (last - before)
        if gain * self.slope <= 0:
            return 3 * last
        return last * min(1 - self.excess[last] / gain / last, 3)


def _slope(stages: Stages, current: _SteadyCurrent) -> float:
    """The rate's slope, from the smallest pair of offsets that clearly moves it; 0 if none does."""
    stages.how.progress.say("Finding the currents that restore the rate:")
    step, trials = current.step, 2 * search_trials(stages.original.plan.trials)
    probes = [current.added_to({}, step * k) for k in (0, *_PROBES)]
    middle, *probed = stages.rates(probes, trials, _PROBE_REPEATS)
    if not middle:
        return 0.0
    rates = np.reshape(probed, (-1, 2))
    changes = np.nan_to_num((rates[:, 1] - rates[:, 0]) / middle)
    clear = np.flatnonzero(np.abs(changes) >= 2 * _NUDGE)
    k = clear[0] if clear.size else np.abs(changes).argmax()
    return float(changes[k] / (2 * step * _PROBES[2 * k + 1]))
