"""Whether a cell is more reliable in one condition than in another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tcnet.errors import TcnetError, option, warn
from tcnet.measures.catalogue import Measures, select, without_driven
from tcnet.measures.caveats import why_undefined
from tcnet.measures.measure import Measure, Settings
from tcnet.measures.own import in_unit_of
from tcnet.measures.scores import assess, assess_driven, equally_many
from tcnet.measures.statistics.controls import (
    Control,
    control_trains,
    tell_if_simulated,
    with_control,
)
from tcnet.measures.statistics.intervals import Estimate, half_width
from tcnet.measures.statistics.surrogates import SURROGATES, Chance, score_above
from tcnet.measures.tables import ByMeasure, interval, number, titled
from tcnet.measures.trials import Trains, Trials, as_list, as_trials
from tcnet.text import as_html
from tcnet.windows import Window


@dataclass(frozen=True)
class Difference:
    """One measure in two conditions. An undefined number is NaN.

    Attributes
    ----------
    a, b : float
        The score in each condition.
    difference : float
        The first score minus the second.
    ci : pair of float
        The 95 % interval of the difference.
    p_value : float
        The two-sided p-value of Welch's test.
    unit : str
        The unit of the scores. It is empty for most measures.
    reason : str or None
        Why a number is undefined, or why pairs of trials were left out.
    """

    a: float
    b: float
    difference: float
    ci: tuple[float, float]
    p_value: float
    unit: str = ""
    reason: str | None = None


@dataclass(frozen=True, repr=False)
class Comparison(ByMeasure[Difference]):
    """A mapping from the name of each measure to its ``Difference``. Print it for the table.

    Attributes
    ----------
    corrected, driven : bool
        Whether corrected scores or driven scores were compared, in place of raw values.
    """

    corrected: bool
    driven: bool = False

    def table(self) -> list[list[str]]:
        """Give the table as text, with a row for each measure.

        Returns
        -------
        list of list of str
            The header, and then the rows.
        """
        return [["measure", "a", "b", "a - b", "95 % interval", "p"]] + [
            [
                titled(name, row.unit),
                number(row.a),
                number(row.b),
                number(row.difference),
                interval(row.ci),
                "-" if math.isnan(row.p_value) else f"{row.p_value:.2g}",
            ]
            for name, row in self.items()
        ]

    def _repr_html_(self) -> str:
        kind = "Corrected" if self.corrected else "Raw"
        if self.driven:
            kind = "Driven"
        return as_html(f"{kind} scores of conditions a and b", self.table(), *self._notes())


def compare(
    a: Trains,
    b: Trains,
    measures: Measures = None,
    *,
    window: Window = None,
    corrected: bool = False,
    seed: int = 0,
    surrogates: int = SURROGATES,
    settings: Settings | None = None,
    driven: bool = False,
) -> Comparison:
    """Test whether a cell is more reliable in one condition than in another.

    The two sets of trials must be independent. The test is Welch's, on the jackknife variances of
    the two scores. The p-values are not adjusted for the number of measures.

    Parameters
    ----------
    a, b : list of neo.SpikeTrain, or Run
        The trials of the two conditions. The test needs three or more of each.
    measures : str, function or list of them, optional
        What to compute, as in ``reliability``, and with the same default.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is, in each
        condition, the time that all its trials share.
    corrected : bool
        Compare the scores after correction for chance, in place of raw values. Chance levels move
        with the firing rate, so use this where the two rates differ.
    seed : int
        Decides the surrogates.
    surrogates : int
        The number of shifted copies that give each chance level, if ``corrected`` is set.
    settings : dict, optional
        Other time scales or rules for some measures, such as ``{"schreiber": {"sigma": "2 ms"}}``.
        The names are the keywords of each measure's function.
    driven : bool
        Compare the driven scores. Both conditions must then be runs that have a control.

    Returns
    -------
    Comparison
        A mapping from the name of each measure to its result. Print it for the table. Each result
        has the scores ``a`` and ``b``, the ``difference`` a − b with its 95 % interval ``ci``, and
        a two-sided ``p_value``.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> precise = [neo.SpikeTrain(random.normal(pattern, 1), 1000, "ms") for _ in range(15)]
    >>> sloppy = [neo.SpikeTrain(random.normal(pattern, 6), 1000, "ms") for _ in range(15)]
    >>> result = tcnet.compare(precise, sloppy, "schreiber")["schreiber"]
    >>> round(result.difference, 1), result.p_value < 0.001
    (0.4, True)
    """
    names, asks_for_driven = without_driven(measures)
    chosen, driven = select(names, settings), driven or asks_for_driven
    a, b = (each if hasattr(each, "control") else as_list(each) for each in (a, b))
    if driven and corrected:
        raise TcnetError("Compare either corrected scores or driven ones.")
    conditions = as_trials(a, window), as_trials(b, window)
    chosen = in_unit_of(a, chosen)
    first, second = (trials.duration for trials in conditions)
    if not math.isclose(first, second, rel_tol=0.01):
        warn(
            f"The conditions last {first:g} s and {second:g} s, and several measures depend on "
            "the duration. Give a window."
        )
    if driven:
        controlled = [with_control(each, window, None, None) for each in (a, b)]
        rows = _driven_differences(chosen, controlled, seed)
    else:
        if any(control_trains(each) for each in (a, b)):
            warn(f"These scores count a shared start: {option('driven', True)} takes it out.")
        else:
            tell_if_simulated([*as_list(a), *as_list(b)])
        equal = equally_many(chosen, conditions, "each condition")
        surrogates = surrogates if corrected else 0
        on_all = [measure for measure in chosen if not measure.moves_with_trials]
        on_equal = [measure for measure in chosen if measure.moves_with_trials]
        rows = _differences(on_all, conditions, corrected, surrogates, seed)
        rows |= _differences(on_equal, equal, corrected, surrogates, seed)
    return Comparison({measure.name: rows[measure.name] for measure in chosen}, corrected, driven)


def _differences(
    chosen: list[Measure], conditions: Sequence[Trials], corrected: bool, surrogates: int, seed: int
) -> dict[str, Difference]:
    """Each measure's difference between two conditions, in raw values or corrected scores."""
    if not chosen:
        return {}
    results = [assess(chosen, trials, surrogates, seed) for trials in conditions]
    rows = {}
    for measure, *both in zip(chosen, *results, strict=True):
        x, y = (
            _correct(measure, trials, result, chance) if corrected else result
            for trials, (result, chance) in zip(conditions, both, strict=True)
        )
        reasons = [
            f"{label}: {reason}"
            for label, trials, result in zip("ab", conditions, (x, y), strict=True)
            if (reason := why_undefined(measure, trials, result))
        ]
        if corrected and any(measure.is_beyond_best(chance.level) for _, chance in both):
            reasons = ["no corrected score, because the chance level is beyond the best value"]
        if corrected and measure.strength:
            reasons = ["a width has no corrected score, so compare its plain values"]
        unit = "" if corrected else measure.unit
        rows[measure.name] = _welch(x, y, unit, "; ".join(reasons) or None)
    return rows


def _driven_differences(
    chosen: list[Measure], conditions: Sequence[tuple[Trials, Control | None]], seed: int
) -> dict[str, Difference]:
    """Each measure's difference in the driven score, between two conditions with controls."""
    results = []
    for label, (trials, control) in zip("ab", conditions, strict=True):
        if not control:
            raise TcnetError(
                f"Condition {label} has no control. Compare two runs that were simulated with "
                f"{option('control', True)}, or score each recording with its control by itself."
            )
        results.append([each.score for each in assess_driven(chosen, trials, control, 0, seed)])
    rows = {}
    for measure, x, y in zip(chosen, *results, strict=True):
        lacking = [label for label, score in (("a", x), ("b", y)) if math.isnan(score.value)]
        cause = measure.undefined_when
        if measure.is_own:
            cause += ", or the control is at its best"
        reason = f"no driven score in {' and '.join(lacking)}, because {cause}" if lacking else None
        rows[measure.name] = _welch(x, y, "", reason)
    return rows


def _correct(measure: Measure, trials: Trials, result: Estimate, chance: Chance) -> Estimate:
    """The estimate on the scale of the corrected score. The chance level counts as exact."""
    value = score_above(measure, trials, result.value, chance.level)
    room = math.nan if math.isnan(value) else measure.best(trials) - chance.level
    return result._replace(value=value, variance=result.variance / room**2)


def _welch(a: Estimate, b: Estimate, unit: str = "", reason: str | None = None) -> Difference:
    """The difference of two independent estimates, with Welch's interval and p-value."""
    from scipy.special import stdtr

    difference, variance = a.value - b.value, a.variance + b.variance
    if variance < 1e-24:
        reach, p_value = 0.0, float(abs(difference) < 1e-9)
    else:
        freedom = variance**2 / sum(one.variance**2 / one.degrees_of_freedom for one in (a, b))
        reach = half_width(variance, freedom)
        p_value = 2 * float(stdtr(freedom, -abs(difference) / math.sqrt(variance)))
    ci = difference - reach, difference + reach
    return Difference(a.value, b.value, difference, ci, p_value, unit, reason)
