"""How reliable a cell is, how much of that its input drives, and how sure the figure is."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from tcnet.errors import TcnetError, unknown, whole_number
from tcnet.measures.catalogue import Measure, Settings, configure, select
from tcnet.measures.coincidences import whole_bins
from tcnet.measures.controls import (
    HOW_TO_ADD_A_CONTROL,
    Control,
    as_control,
    control_trains,
    tell_if_simulated,
)
from tcnet.measures.driven import Driven, driven_score
from tcnet.measures.estimates import Estimate, bounds, estimate, scrambled_order
from tcnet.measures.surrogates import Chance, chance_tests, corrected_score, has_a_width
from tcnet.measures.trains import Trains, as_list, as_trials, warn
from tcnet.measures.trials import Trials
from tcnet.text import aligned
from tcnet.windows import Window, span


class _Explained(Protocol):
    @property
    def reason(self) -> str | None: ...


Row = TypeVar("Row", bound=_Explained)
# Few enough to be quick; p can fall below 0.01, and 0.05 is one of its possible values.
SURROGATES = 119
DRIVEN_FIELDS = ("control", "driven", "driven_ci", "driven_p")
# The measures that the opening sentence speaks of: how strong the locking is, and how tight.
_STRENGTH, _WIDTH = "schreiber", "jitter"
_SIGNIFICANT = 0.05
_WIDTHS_STAND_ALONE = "a width has no baseline, since spikes that are not locked have no width"


class _NoControlError(TcnetError, AttributeError):
    pass


@dataclass(frozen=True)
class Score:
    """One measure. An undefined number is NaN, and `reason` says why."""

    value: float
    chance: float
    corrected: float
    p_value: float
    ci: tuple[float, float]
    unit: str = ""
    pairs_left_out: int = 0
    reason: str | None = None

    def __getattr__(self, name: str) -> Any:
        if name in DRIVEN_FIELDS:
            raise _NoControlError(f"`{name}` needs a control. {HOW_TO_ADD_A_CONTROL}")
        raise AttributeError(f"A score has no {name!r}.")


@dataclass(frozen=True, kw_only=True)
class DrivenScore(Score):
    """One measure with the control's value, and the driven score with its interval and p-value."""

    control: float
    driven: float
    driven_ci: tuple[float, float]
    driven_p: float


@dataclass(frozen=True, repr=False)
class ByMeasure(Mapping[str, Row]):
    """Results by the name of their measure."""

    measures: Mapping[str, Row]

    def __getitem__(self, name: str) -> Row:
        if name not in self.measures:
            raise KeyError(str(unknown("computed measure", str(name), self.measures)))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def table(self) -> list[list[str]]:
        """A header and one row a measure, as text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        reasons: dict[str, list[str]] = {}
        for name, row in self.items():
            reasons.setdefault(row.reason or "", []).append(name)
        notes = (f"{', '.join(names)}: {reason}." for reason, names in reasons.items() if reason)
        return "\n".join([aligned(self.table()), *notes])


@dataclass(frozen=True, repr=False)
class Reliability(ByMeasure[Score]):
    """A `Score` for each measure, and what was scored. `window` is in seconds."""

    trials: int
    spikes: int
    window: tuple[float, float]
    settings: Settings = field(default_factory=dict)
    # The control's spikes, which the figure draws.
    _control: Trials | None = field(default=None, compare=False)

    @property
    def has_control(self) -> bool:
        return self._control is not None

    @property
    def summary(self) -> str:
        """Whether there is locking, how strong and how tight. Empty without `schreiber`."""
        if _STRENGTH not in self:
            return ""
        score, measure = self[_STRENGTH], configure(_STRENGTH, self.settings.get(_STRENGTH))
        scale = f"at a time scale of {1e3 * measure.settings['sigma']:g} ms"
        if self.has_control:
            size, p_value, name, zero = score.driven, score.driven_p, "driven", "no effect"
            yes, no = "The input locks these spikes", "No locking to the input was found"
        else:
            size, p_value, name, zero = score.corrected, score.p_value, "corrected", "chance"
            yes, no = "The spikes are locked across trials", "No locking beyond chance was found"
        if math.isnan(size + p_value):
            return f"Locking could not be tested: {score.reason or 'there are no surrogates'}."
        figures = f"the {name} score is {size:.2f} {scale}"
        if p_value > _SIGNIFICANT:
            return f"{no}: {figures} (p = {p_value:.2f})."
        jitter = self[_WIDTH].value if _WIDTH in self else math.nan
        tight = "" if math.isnan(jitter) else f", with a jitter of {float(f'{jitter:.2g}'):g} ms"
        return (
            f"{yes}{tight}: {figures}, where 0 is {zero} and 1 is identical trials "
            f"(p = {p_value:.3f})."
        )

    def table(self) -> list[list[str]]:
        """With a control, it takes the place of chance, which counts a shared start as locking."""
        names = (
            ["control", "driven", "95 % interval"] if self.has_control else ["chance", "corrected"]
        )
        return [["measure", "value", "95 % interval", *names, "p"]] + [
            [titled(name, s.unit), number(s.value), interval(s.ci)]
            + (
                [number(s.control), number(s.driven), interval(s.driven_ci), number(s.driven_p)]
                if self.has_control
                else [number(s.chance), number(s.corrected), number(s.p_value)]
            )
            for name, s in self.items()
        ]

    def __repr__(self) -> str:
        return f"{self.summary}\n\n{super().__repr__()}".lstrip()


def reliability(
    spiketrains: Trains,
    measures: str | Sequence[str] | None = None,
    *,
    window: Window = None,
    seed: int = 0,
    surrogates: int = SURROGATES,
    settings: Settings | None = None,
    control: Trains | bool | None = None,
    control_window: Window = None,
) -> Reliability:
    """Score repeated trials of one cell, given as a run or as one `neo.SpikeTrain` a trial.

    `measures` holds names, or ``"all"``. `window` keeps spikes with start <= t < stop, and
    defaults to the time that all trains share. `settings` changes time scales and rules, as in
    ``{"schreiber": {"sigma": "2 ms"}}``.

    With a control, each measure gets a driven score: 0 if the input has no effect, and 1 for
    identical trials. A run simulated with ``control=True`` brings its own. For a recording, give
    `control`, trials with a different stimulus on each, or `control_window`, the part of these
    trials in which the stimulus differed. ``control=False`` scores without one.

    The chance level is the mean over `surrogates` copies in which each trial is shifted
    circularly at random. The control is tested by as many swaps, and neither one-sided p-value
    can be below 1/(surrogates + 1). A 95 % interval is a jackknife over three or more trials.
    """
    names, asks_for_driven = without_driven(measures)
    chosen = select(names, settings)
    trains = spiketrains if hasattr(spiketrains, "control") else as_list(spiketrains)
    trials, against = with_control(trains, window, control, control_window)
    if asks_for_driven and not against:
        raise TcnetError(f"A driven score needs a control. {HOW_TO_ADD_A_CONTROL}")
    if not against and control is None:
        tell_if_simulated(as_list(trains))
    results = assess(chosen, trials, surrogates, seed)
    scores = [_score(measure, trials, *each) for measure, each in zip(chosen, results, strict=True)]
    if against:
        driven = assess_driven(chosen, trials, against, surrogates, seed)
        scores = [_with_driven(*each) for each in zip(chosen, scores, driven, strict=True)]
    return Reliability(
        {measure.name: score for measure, score in zip(chosen, scores, strict=True)},
        len(trials), len(trials.times), (trials.start, trials.start + trials.duration),
        settings or {}, against.trials if against else None,
    )  # fmt: skip


def without_driven(measures: str | Sequence[str] | None) -> tuple[list[str] | None, bool]:
    """The measures behind these names, and whether any was asked for as NAME_driven."""
    if measures is None:
        return None, False
    asked = [measures] if isinstance(measures, str) else list(map(str, measures))
    names = [name.removesuffix("_driven") for name in asked]
    return names, names != asked


def with_control(
    spiketrains: Trains, window: Window, control: Trains | bool | None, control_window: Window
) -> tuple[Trials, Control | None]:
    """The trials, and their control if they have one."""
    trains = as_list(spiketrains)
    trials, controls = (
        as_trials(trains, window),
        control_trains(spiketrains, control, control_window),
    )
    return trials, None if controls is None else as_control(
        controls, trains, trials, control_window
    )


def assess(
    measures: Sequence[Measure], trials: Trials, surrogates: int, seed: int
) -> list[tuple[Estimate, Chance]]:
    """Each measure's estimate and chance level, computed on several cores."""
    surrogates, seed = whole_number(surrogates, "surrogates", 0), whole_number(seed, "seed", 0)
    tell_caveats(measures, trials)
    with _threads() as pool:
        estimates = pool.map(
            lambda m: estimate(m, trials) if has_a_width(m, trials) else Estimate(math.nan),
            measures,
        )
        chances = chance_tests(measures, trials, surrogates, seed, pool.map)
        return list(zip(estimates, chances, strict=True))


def assess_driven(
    measures: Sequence[Measure], trials: Trials, control: Control, swaps: int, seed: int
) -> list[Driven]:
    """Each measure's driven score, computed on several cores."""
    both = trials, control.trials
    equal = equally_many(measures, both, "the trials and of the control")

    def one(measure: Measure) -> Driven:
        cell = equal if measure.moves_with_trials else both
        return driven_score(measure, [cell], control.is_paired, swaps, seed)

    with _threads() as pool:
        return list(pool.map(one, measures))


def equally_many(
    measures: Sequence[Measure], sets: tuple[Trials, Trials], of_what: str
) -> tuple[Trials, Trials]:
    """Two sets cut to one size, for the measures whose chance level depends on it."""
    fewest = min(map(len, sets))
    names = " and ".join(measure.name for measure in measures if measure.moves_with_trials)
    if names and fewest < max(map(len, sets)):
        warn(f"Few trials make more events by chance, so {names} used {fewest} of {of_what}.")
    a, b = (
        each.keep_trials(scrambled_order(each).argsort() < fewest) if len(each) > fewest else each
        for each in sets
    )
    return a, b


@contextmanager
def _threads() -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def tell_caveats(measures: Sequence[Measure], trials: Trials) -> None:
    """Warn of what a measure leaves out or flatters in these trials."""
    silent = int((trials.counts == 0).sum())
    flattered = [measure.name for measure in measures if measure.silence_agrees]
    if flattered and 1 < silent < len(trials):
        warn(
            f"{silent} of {len(trials)} trials are silent, and two silent trials agree perfectly "
            f"by {', '.join(flattered)}. Read the corrected score."
        )
    for measure in (each for each in measures if each.pairwise and "bin_width" in each.settings):
        end = whole_bins(trials, measure.settings["bin_width"]) * measure.settings["bin_width"]
        if trials.duration - end > trials.tolerance:
            partial = span(trials.start + end, trials.start + trials.duration)
            warn(f"{measure.name} leaves out the partial last bin, {partial}.")


def why_undefined(measure: Measure, trials: Trials, result: Estimate) -> str | None:
    if not trials.times.size:
        return "all trials are silent"
    if result.pairs_left_out:
        pairs = f"{result.pairs_left_out} of {math.comb(len(trials), 2)} pairs"
        return f"{pairs} left out because {measure.undefined_when}"
    if math.isnan(result.value):
        return measure.undefined_when
    if math.isnan(result.variance):
        return "too few trials or events for an interval"
    return None


def number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"


def interval(ci: tuple[float, float]) -> str:
    return "-" if math.isnan(ci[0]) else f"{ci[0]:.3f} to {ci[1]:.3f}"


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _score(measure: Measure, trials: Trials, result: Estimate, chance: Chance) -> Score:
    corrected = corrected_score(result.value, chance.level, measure.best(trials))
    reason = why_undefined(measure, trials, result)
    if not reason and measure.strength:
        reason = _WIDTHS_STAND_ALONE
    if measure.strength and result.value < 1e3 * trials.tick / 2:
        warn(f"{measure.name} is too small for times sampled every {1e3 * trials.tick:.3g} ms.")
    if not reason and math.isnan(corrected) and not math.isnan(chance.p_value):
        reason = "no corrected score, because the chance level is undefined or perfect"
    return Score(
        result.value, chance.level, corrected, chance.p_value, bounds(result, measure.range),
        measure.unit, result.pairs_left_out, reason,
    )  # fmt: skip


def _with_driven(measure: Measure, score: Score, driven: Driven) -> DrivenScore:
    reason = score.reason if score.pairs_left_out or math.isnan(score.ci[0]) else None
    if math.isnan(driven.score.value) and not math.isnan(score.value):
        cause = "too silent to have a value" if math.isnan(driven.control) else "itself perfect"
        reason = f"no driven score, because the control is {cause}"
        reason = _WIDTHS_STAND_ALONE if measure.strength else reason
    return DrivenScore(
        **vars(replace(score, reason=reason)), control=driven.control, driven=driven.score.value,
        driven_ci=driven.ci, driven_p=driven.p_value,
    )  # fmt: skip
