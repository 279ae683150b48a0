"""How reliable a cell is, how much of that its input drives, and how sure the figure is."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from tcnet.errors import TcnetError, warn, whole_number
from tcnet.measures.catalogue import Measures, configure, select, without_driven
from tcnet.measures.caveats import tell_caveats, why_undefined
from tcnet.measures.measure import Measure, Settings
from tcnet.measures.own import in_unit_of
from tcnet.measures.statistics.controls import (
    Control,
    how_to_add_a_control,
    tell_if_noiseless,
    tell_if_simulated,
    with_control,
)
from tcnet.measures.statistics.driven import Driven, driven_score
from tcnet.measures.statistics.intervals import Estimate, bounds, estimate, scrambled_order
from tcnet.measures.statistics.surrogates import (
    MOST_SURROGATES,
    SURROGATES,
    Chance,
    Mapper,
    chance_tests,
    has_a_width,
    score_above,
)
from tcnet.measures.tables import ByMeasure, interval, number, titled
from tcnet.measures.trials import Trains, Trials, as_list
from tcnet.text import as_html, counted
from tcnet.windows import Window, span

DRIVEN_FIELDS = ("control", "driven", "driven_ci", "driven_p")
# The measures that the opening sentence speaks of: how strong the locking is, and how tight.
_STRENGTH, _WIDTH = "schreiber", "jitter"
_SIGNIFICANT = 0.05
# It has no fixed time scale, so it can find what the first misses. A second test must be stricter.
_SECOND_OPINION, _SECOND_SIGNIFICANT = "mainen", 0.01
_WIDTHS_STAND_ALONE = "a width has no baseline, so read its value alone"


class _NoControlError(TcnetError, AttributeError):
    pass


@dataclass(frozen=True)
class Score:
    """The result of one measure. An undefined number is NaN.

    Attributes
    ----------
    value : float
        The raw value of the measure, in ``unit``.
    chance : float
        Its mean over the surrogates, in which each trial is shifted circularly at random.
    corrected : float
        ``(value - chance)/(best - chance)``. It is 0 at chance and 1 for identical trials.
    p_value : float
        How often a surrogate does as well as the real trials. The test is one-sided.
    ci : pair of float
        The 95 % interval of the value, from a jackknife over three or more trials.
    unit : str
        The unit of the value. It is empty for most measures.
    pairs_left_out : int
        The number of pairs of trials that have no value, and that the mean leaves out.
    reason : str or None
        Why a number is undefined, or why pairs were left out.
    """

    value: float
    chance: float
    corrected: float
    p_value: float
    ci: tuple[float, float]
    unit: str = ""
    pairs_left_out: int = 0
    reason: str | None = None

    if TYPE_CHECKING:
        # Only a `DrivenScore` has these. They are declared here so that editors offer them.
        @property
        def control(self) -> float: ...
        @property
        def driven(self) -> float: ...
        @property
        def driven_ci(self) -> tuple[float, float]: ...
        @property
        def driven_p(self) -> float: ...

    def __getattr__(self, name: str) -> NoReturn:
        if name in DRIVEN_FIELDS:
            raise _NoControlError(f"`{name}` needs a control. {how_to_add_a_control()}")
        raise AttributeError(f"A score has no {name!r}.")


@dataclass(frozen=True, kw_only=True)
class DrivenScore(Score):
    """The result of one measure where there is a control. It also has all that a ``Score`` has.

    Attributes
    ----------
    control : float
        The value of the measure on the control.
    driven : float
        ``(value - control)/(best - control)``. It is 0 if the input has no effect, and 1 for
        identical trials.
    driven_ci : pair of float
        The 95 % interval of the driven score, for this one draw of the input.
    driven_p : float
        How often swapping trials with controls at random gives as large a difference. The test is
        one-sided.
    """

    control: float
    driven: float
    driven_ci: tuple[float, float]
    driven_p: float


class MeasureScale(NamedTuple):
    """What a figure needs to know to put a measure on an axis."""

    best: float
    ends_at_one: bool
    is_width: bool


@dataclass(frozen=True, repr=False)
class Reliability(ByMeasure[Score]):
    """A mapping from the name of each measure to its ``Score``. Print it for the table.

    Attributes
    ----------
    trials, spikes : int
        The number of trials that were scored, and of their spikes within the window.
    window : pair of float
        The start and stop of the time that was scored, in seconds.
    settings : dict
        The settings of the measures, as they were given.
    """

    trials: int
    spikes: int
    window: tuple[float, float]
    settings: Settings = field(default_factory=dict)
    # For figures: each measure's scale, and the control's spikes.
    scales: Mapping[str, MeasureScale] = field(default_factory=dict, compare=False)
    control_trials: Trials | None = field(default=None, compare=False)
    # The least p-value that this many trials and surrogates can give.
    least_p: float = field(default=0, compare=False)
    # The interval at which the times were sampled, in seconds, or 0.
    tick: float = field(default=0, compare=False)

    @property
    def has_control(self) -> bool:
        """Whether the trials were scored against a control, and so have driven scores."""
        return self.control_trials is not None

    @property
    def summary(self) -> str:
        """Whether the spikes are locked, how strongly and how tightly, in a sentence.

        It is empty unless ``schreiber`` is among the measures.
        """
        if _STRENGTH not in self:
            return ""
        score, measure = self[_STRENGTH], configure(_STRENGTH, self.settings.get(_STRENGTH))
        scale = f"at a time scale of {1e3 * float(measure.settings['sigma']):g} ms"
        if self.has_control:
            size, p_value, name, zero = score.driven, score.driven_p, "driven", "no effect"
            yes, no = "The input locks these spikes", "No locking to the input was found"
        else:
            size, p_value, name, zero = score.corrected, score.p_value, "corrected", "chance"
            yes, no = "The spikes are locked across trials", "No locking beyond chance was found"
        if math.isnan(size + p_value):
            return f"Locking could not be tested: {score.reason or 'there are no surrogates'}."
        figures = f"the {name} score is {size:.2f} {scale}"
        if self.least_p >= _SIGNIFICANT:
            return f"There are too few trials or surrogates to test for locking: {figures}."
        if p_value >= _SIGNIFICANT:
            return f"{no}: {figures} (p = {p_value:.2f}).{self._second_opinion()}"
        return (
            f"{yes}{self._tightness()}: {figures}, where 0 is {zero} and 1 is identical trials "
            f"(p = {p_value:.3f})."
        )

    def _tightness(self) -> str:
        """The summary's clause on the jitter, or nothing if there is none to quote."""
        score = self[_STRENGTH]
        jitter = self[_WIDTH].value if _WIDTH in self else math.nan
        if math.isnan(jitter):
            return ""
        if self.has_control and score.control - score.chance > score.value - score.control:
            # Most of the correlogram's peak is then the shared start's, and so is its width.
            return ""
        if jitter < 1e3 * self.tick / 2:
            return f", the tightest to within one sample of {1e3 * self.tick:.3g} ms"
        return f", with a jitter of {float(f'{jitter:.2g}'):g} ms"

    def _second_opinion(self) -> str:
        """A sentence to add if another measure finds the locking that the first one missed."""
        if _SECOND_OPINION not in self:
            return ""
        score = self[_SECOND_OPINION]
        p_value = score.driven_p if self.has_control else score.p_value
        if not p_value <= _SECOND_SIGNIFICANT:
            return ""
        return f" But {_SECOND_OPINION} finds some (p = {p_value:.3f}): try another time scale."

    def table(self) -> list[list[str]]:
        """Give the table as text, with a row for each measure.

        If there is a control, it takes the place of chance, which counts a shared start as locking.

        Returns
        -------
        list of list of str
            The header, and then the rows.
        """
        names = ["chance", "corrected"]
        if self.has_control:
            names = ["control", "driven", "95 % interval"]
        rows = [["measure", "value", "95 % interval", *names, "p"]]
        for name, score in self.items():
            row = [titled(name, score.unit), number(score.value), interval(score.ci)]
            if self.has_control:
                row += [number(score.control), number(score.driven)]
                row += [interval(score.driven_ci), number(score.driven_p)]
            else:
                row += [number(score.chance), number(score.corrected), number(score.p_value)]
            rows.append(row)
        return rows

    def __repr__(self) -> str:
        return f"{self.summary}\n\n{super().__repr__()}".lstrip()

    def _repr_html_(self) -> str:
        scored = f"{counted(self.trials, 'trial')} with {counted(self.spikes, 'spike')}"
        title = f"Reliability of {scored}, from {span(*self.window)}"
        return as_html(title, self.summary, self.table(), *self._notes())


def reliability(
    spiketrains: Trains,
    measures: Measures = None,
    *,
    window: Window = None,
    seed: int = 0,
    surrogates: int = SURROGATES,
    settings: Settings | None = None,
    control: Trains | bool | None = None,
    control_window: Window = None,
) -> Reliability:
    """Score how reliably one cell spikes over repeated trials.

    Raw values mislead, because even independent trains agree somewhat. So each measure is also set
    against a baseline, on a scale where 0 is the baseline and 1 is identical trials.

    The *corrected* score has chance as its baseline. The chance level is the mean over surrogates,
    in which each trial is shifted circularly by its own random offset.

    The *driven* score has a control as its baseline: trials that each had a different input. It
    tells how much of the reliability the input drives. Read this one where you have a control.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    measures : str, function or list of them, optional
        What to compute: names of measures in ``tcnet.measures``, ``"all"``, or your own functions.
        By default these are ``mainen``, ``mainen_precision``, ``isi_correlation``,
        ``isi_reliability``, ``isi_distance``, ``spike_distance``, ``spike_sync``, ``goard``,
        ``schreiber`` and ``jitter``. Your own function takes a list of ``neo.SpikeTrain`` and
        returns a number. Higher is more reliable and 1 is best, unless
        ``tcnet.measures.own_measure`` says otherwise.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. A spike at the stop itself is
        left out. By default it is the time that all trials share.
    seed : int
        Decides the surrogates and the swaps, so that the same call gives the same result.
    surrogates : int
        The number of shifted copies that give the chance level, and of swaps that test the control.
        No p-value can be below ``1/(surrogates + 1)``. With 0, there are no chance levels and no
        p-values.
    settings : dict, optional
        Other time scales or rules for some measures, such as ``{"schreiber": {"sigma": "2 ms"}}``.
        The names are the keywords of each measure's function.
    control : list of neo.SpikeTrain, Run or bool, optional
        Trials with a different stimulus on each. A run that was simulated with ``control=True``
        brings its own, which is used by default. False scores without a control, and True insists
        on one.
    control_window : str or pair of quantities, optional
        The part of the trials in which the stimulus differed from trial to trial, to serve as the
        control. It must be as long as ``window``. Given with ``control``, it is the part of those
        trials to use.

    Returns
    -------
    Reliability
        A mapping from the name of each measure to its score. Print it for a summary and a table.
        Each score has the ``value`` and its 95 % interval ``ci``, the ``chance`` level, the
        ``corrected`` score and a ``p_value``. With a control, it also has the ``control``'s value,
        and ``driven``, ``driven_ci`` and ``driven_p``. An undefined number is NaN, and ``reason``
        says why.

    Raises
    ------
    TcnetError
        If there are fewer than two trials, or if the trials share no time.

    See Also
    --------
    tcnet.compare : Test whether two conditions differ.
    tcnet.reliability_by_group : Score many cells or conditions at once.

    Examples
    --------
    These 20 trials repeat one pattern of spikes, with a jitter of 2 ms.

    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> scores = tcnet.reliability(trains, ["schreiber", "jitter"])
    >>> round(scores["schreiber"].corrected, 1), round(scores["jitter"].value)
    (0.9, 2)

    A simulated run brings its control.

    >>> cell = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
    >>> signal = tcnet.FilteredNoise("0 pA", "100 pA")
    >>> run = tcnet.simulate(cell, signal, trials=20, duration="2 s", control=True)
    >>> score = tcnet.reliability(run, "schreiber")["schreiber"]
    >>> score.driven > 0.2, score.driven_p < 0.05
    (True, True)
    """
    names, asks_for_driven = without_driven(measures)
    chosen = select(names, settings)
    trains = spiketrains if hasattr(spiketrains, "control") else as_list(spiketrains)
    trials, against = with_control(trains, window, control, control_window)
    if asks_for_driven and not against:
        raise TcnetError(f"A driven score needs a control. {how_to_add_a_control()}")
    if not against and control is None:
        tell_if_simulated(as_list(trains))
    tell_if_noiseless(as_list(trains), trials)
    chosen = in_unit_of(trains, chosen)
    results = assess(chosen, trials, surrogates, seed)
    scores = {
        measure.name: _score(measure, trials, result, chance)
        for measure, (result, chance) in zip(chosen, results, strict=True)
    }
    outcomes = surrogates + 1
    if against:
        driven = assess_driven(chosen, trials, against, surrogates, seed)
        for measure, result in zip(chosen, driven, strict=True):
            scores[measure.name] = _with_driven(measure, scores[measure.name], result)
        outcomes = min(outcomes, against.ways_to_swap(trials))
    return Reliability(
        scores,
        trials=len(trials),
        spikes=len(trials.times),
        window=(trials.start, trials.start + trials.duration),
        settings=settings or {},
        scales={measure.name: _scale_of(measure) for measure in chosen},
        control_trials=against.trials if against else None,
        least_p=1 / outcomes,
        tick=trials.tick,
    )


def assess(
    measures: Sequence[Measure], trials: Trials, surrogates: int, seed: int
) -> list[tuple[Estimate, Chance]]:
    """Each measure's estimate and chance level, computed on several cores."""
    surrogates = whole_number(surrogates, "surrogates", 0, MOST_SURROGATES)
    seed = whole_number(seed, "seed", 0)
    tell_caveats(measures, trials)
    with _on_several_cores(measures) as mapper:
        estimates = mapper(
            lambda m: estimate(m, trials) if has_a_width(m, trials) else Estimate(math.nan),
            measures,
        )
        chances = chance_tests(measures, trials, surrogates, seed, mapper)
        results = list(zip(estimates, chances, strict=True))
    for measure, (result, _) in zip(measures, results, strict=True):
        if measure.is_beyond_best(result.value):
            warn(
                f"{measure.name} is {result.value:.3g}, beyond its best value of "
                f"{measure.perfect:g}. If identical trials give another value, say so with "
                "tcnet.measures.own_measure(function, best=...)."
            )
    return results


def assess_driven(
    measures: Sequence[Measure], trials: Trials, control: Control, swaps: int, seed: int
) -> list[Driven]:
    """Each measure's driven score, computed on several cores."""
    both = trials, control.trials
    equal = equally_many(measures, both, "the trials and of the control")

    def one(measure: Measure) -> Driven:
        cell = equal if measure.moves_with_trials else both
        return driven_score(measure, [cell], control.is_paired, swaps, seed)

    with _on_several_cores(measures) as mapper:
        return list(mapper(one, measures))


def equally_many(
    measures: Sequence[Measure], sets: tuple[Trials, Trials], of_what: str
) -> tuple[Trials, Trials]:
    """Two sets cut to one size, for the measures whose chance level depends on it."""
    fewest = min(map(len, sets))
    names = " and ".join(measure.name for measure in measures if measure.moves_with_trials)
    if names and fewest < max(map(len, sets)):
        warn(f"Chance can move with the number of trials, so {names} used {fewest} of {of_what}.")
    a, b = (
        each.keep_trials(scrambled_order(each).argsort() < fewest) if len(each) > fewest else each
        for each in sets
    )
    return a, b


@contextmanager
def _on_several_cores(measures: Sequence[Measure]) -> Iterator[Mapper]:
    """A `map` that uses several threads, if the measures allow that."""
    if any(measure.is_own for measure in measures):
        # A user's function may work only in the thread that it was made in.
        yield map
        return
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)


def _scale_of(measure: Measure) -> MeasureScale:
    ends_at_one = 1 in (measure.range[1], measure.perfect)
    return MeasureScale(measure.perfect, ends_at_one, is_width=bool(measure.strength))


def _score(measure: Measure, trials: Trials, result: Estimate, chance: Chance) -> Score:
    """A measure's numbers as the user gets them, with the reason for any that is missing."""
    corrected = score_above(measure, trials, result.value, chance.level)
    reason = why_undefined(measure, trials, result)
    if not reason and measure.strength:
        reason = _WIDTHS_STAND_ALONE
    if measure.strength and result.value < 1e3 * trials.tick / 2:
        warn(f"{measure.name} is too small for times sampled every {1e3 * trials.tick:.3g} ms.")
    if not reason and measure.is_beyond_best(chance.level):
        reason = "no corrected score, because the chance level is beyond the best value"
    if not reason and math.isnan(corrected) and not math.isnan(chance.p_value):
        reason = "no corrected score, because the chance level is undefined or perfect"
    return Score(
        value=result.value,
        chance=chance.level,
        corrected=corrected,
        p_value=chance.p_value,
        ci=bounds(result, measure.range),
        unit=measure.unit,
        pairs_left_out=result.pairs_left_out,
        reason=reason,
    )


def _with_driven(measure: Measure, score: Score, driven: Driven) -> DrivenScore:
    """The score with its driven part. Reasons that are only about chance are dropped."""
    reason = score.reason if score.pairs_left_out or math.isnan(score.ci[0]) else None
    if math.isnan(driven.score.value) and not math.isnan(score.value):
        reason = _why_no_driven_score(measure, driven.control)
    return DrivenScore(
        **vars(replace(score, reason=reason)),
        control=driven.control,
        driven=driven.score.value,
        driven_ci=driven.ci,
        driven_p=driven.p_value,
    )


def _why_no_driven_score(measure: Measure, control: float) -> str:
    if measure.strength:
        return _WIDTHS_STAND_ALONE
    if measure.is_beyond_best(control):
        cause = "beyond the best value"
    elif math.isnan(control):
        cause = "too silent to have a value"
    else:
        cause = "itself perfect"
    return f"no driven score, because the control is {cause}"
