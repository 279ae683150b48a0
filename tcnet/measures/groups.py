"""The scores of many cells or conditions, with p-values that allow for their number."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from tcnet.errors import TcnetError, option, warn, whole_number
from tcnet.files import PathLike, write_csv
from tcnet.measures.catalogue import Measures, select, without_driven
from tcnet.measures.measure import Settings
from tcnet.measures.scores import Reliability, reliability
from tcnet.measures.statistics.surrogates import MOST_SURROGATES, SURROGATES
from tcnet.measures.tables import number, titled
from tcnet.measures.trials import Trains, as_list
from tcnet.notes import kept_in, tell_by_kind
from tcnet.text import aligned, as_html, counted
from tcnet.windows import Window

_SIGNIFICANT = 0.05
# The columns of a saved table: of each group, and what follows the name of each measure.
_GROUP_COLUMNS = ("trials", "spikes", "rate_hz", "window_start_ms", "window_stop_ms")
_SCORE_ENDINGS = ("", "_ci_low", "_ci_high", "_chance", "_corrected", "_p", "_p_adjusted")
_DRIVEN_ENDINGS = (
    "_control",
    "_driven",
    "_driven_ci_low",
    "_driven_ci_high",
    "_driven_p",
    "_driven_p_adjusted",
)


@dataclass(frozen=True)
class GroupScores:
    """The scores of one cell or condition, as a row of ``reliability_by_group``.

    Attributes
    ----------
    labels : dict
        The value of each column that the group stands for.
    spikes_per_trial : list of int
        The number of spikes in each train that was given.
    scores : Reliability or None
        What ``reliability`` gave. It is None if the group has fewer than two trials.
    notes : list of str
        What was changed or left out in reading and scoring it.
    p_adjusted, driven_p_adjusted : dict
        The p-value of each measure against chance and against the control, adjusted across the
        groups.
    """

    labels: Mapping[str, str]
    spikes_per_trial: list[int]
    scores: Reliability | None
    notes: list[str]
    # For each measure, adjusted across the rows: against chance, and against the control.
    p_adjusted: dict[str, float] = field(default_factory=dict)
    driven_p_adjusted: dict[str, float] = field(default_factory=dict)

    @property
    def rate_hz(self) -> float:
        """The mean firing rate within the window, in Hz. It is NaN for a group with no scores."""
        if not self.scores:
            return math.nan
        start, stop = self.scores.window
        return self.scores.spikes / (self.scores.trials * (stop - start))

    def headline(self, measure: str) -> tuple[float, float]:
        """The driven or else the corrected score, and its adjusted p-value. A width is itself."""
        if not self.scores:
            return math.nan, math.nan
        score = self.scores[measure]
        if self.scores.scales[measure].is_width:
            return score.value, math.nan
        if self.scores.has_control:
            return score.driven, self.driven_p_adjusted[measure]
        return score.corrected, self.p_adjusted[measure]


@dataclass(frozen=True, repr=False)
class ReliabilityByGroup(Mapping[str, GroupScores]):
    """A `GroupScores` for each label. Print it for the table."""

    rows: Mapping[str, GroupScores]

    def __getitem__(self, label: str) -> GroupScores:
        return self.rows[str(label)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def first(self) -> Reliability:
        """The first group that was scored. All have its measures."""
        return next(row.scores for row in self.values() if row.scores)

    @property
    def columns(self) -> list[str]:
        """What the labels are values of."""
        return list(dict.fromkeys(name for row in self.values() for name in row.labels))

    def table(self) -> list[list[str]]:
        """Give the table as text, with a row for each group.

        With several measures, each shows only its driven or corrected score and its adjusted
        p-value.

        Returns
        -------
        list of list of str
            The header, and then the rows.
        """
        first, columns = self.first, self.columns
        names = [titled(name, score.unit) for name, score in first.items()]
        if len(first) == 1:
            names = [names[0], *first.table()[0][2:], "adjusted p"]
        table = [[*columns, "trials", "spikes", "rate (Hz)", *names]]
        for row in self.values():
            headlines = [row.headline(name) for name in first]
            if len(first) == 1 and row.scores:
                _, (_, *cells) = row.scores.table()
                cells.append(number(headlines[0][1]))
            else:
                cells = [_with_p_value(score, p_value) for score, p_value in headlines]
            cells += ["-"] * (len(names) - len(cells))
            labels = [row.labels.get(column, "") for column in columns]
            trials, spikes = len(row.spikes_per_trial), sum(row.spikes_per_trial)
            rate = f"{row.rate_hz:.3g}" if row.scores else "-"
            table.append([*labels, str(trials), str(spikes), rate, *cells])
        return table

    def save(self, path: PathLike) -> None:
        """Write every number to a CSV file, with a row for each group.

        Parameters
        ----------
        path : str or path
            Where to write. An existing file is replaced.
        """
        first, columns = self.first, self.columns
        endings = _SCORE_ENDINGS + _DRIVEN_ENDINGS if first.has_control else _SCORE_ENDINGS
        header = ["label", *columns, *_GROUP_COLUMNS]
        header += [f"{name}{ending}" for name in first for ending in endings]
        lines = []
        for label, row in self.items():
            labels = [label, *(row.labels.get(column, "") for column in columns)]
            line = [*map(_cell, labels), *_saved_numbers(row)]
            lines.append(line + [""] * (len(header) - len(line)))
        write_csv(path, header, lines)

    def _key(self) -> list[str]:
        """The sentences that explain the table."""
        adjustment = (
            f"P-values are adjusted for {len(self)} rows by the method of Benjamini and Hochberg."
        )
        if len(self.first) == 1:
            return [adjustment]
        kind, zero = ("driven", "no effect") if self.first.has_control else ("corrected", "chance")
        scale = (
            f"Each measure shows its {kind} score, where 0 is {zero} and 1 is identical trials, "
            "and its adjusted p-value in brackets."
        )
        return [scale, adjustment]

    def __repr__(self) -> str:
        return "\n".join([aligned(self.table()), *self._key()])

    def _repr_html_(self) -> str:
        return as_html(f"Reliability of {counted(len(self), 'group')}", self.table(), *self._key())


def _with_p_value(score: float, p_value: float) -> str:
    return number(score) if math.isnan(p_value) else f"{number(score)} ({number(p_value)})"


def _saved_numbers(row: GroupScores) -> list[float]:
    """A row's numbers, in the order of the saved columns. With no scores, it ends at the rate."""
    numbers = [len(row.spikes_per_trial), sum(row.spikes_per_trial), row.rate_hz]
    if not row.scores:
        return numbers
    numbers += [1e3 * edge for edge in row.scores.window]
    for name, score in row.scores.items():
        numbers += [score.value, *score.ci, score.chance, score.corrected]
        numbers += [score.p_value, row.p_adjusted[name]]
        if row.scores.has_control:
            numbers += [score.control, score.driven, *score.driven_ci]
            numbers += [score.driven_p, row.driven_p_adjusted[name]]
    return numbers


def _cell(label: str) -> object:
    """A negative number stays a number, where other text with a minus would be made safe."""
    return float(label) if label[:1] == "-" and label[1:].replace(".", "", 1).isdecimal() else label


def reliability_by_group(
    groups: Mapping[str, Trains],
    measures: Measures = None,
    *,
    window: Window = None,
    seed: int = 0,
    surrogates: int = SURROGATES,
    settings: Settings | None = None,
    control: Mapping[str, Trains] | bool | None = None,
    control_window: Window = None,
    progress: Callable[[], object] | None = None,
) -> ReliabilityByGroup:
    """Score many cells or conditions as ``reliability`` does, and adjust their p-values.

    Among many groups, some have a small p-value by chance. So the p-values of each measure are
    adjusted across the groups (Benjamini & Hochberg 1995). Of the groups with an adjusted p-value
    below 0.05, at most 5 % are expected to be false.

    Parameters
    ----------
    groups : mapping
        The trials for each label, such as ``read_groups`` gives. A group with fewer than two trials
        gets no scores.
    measures : str, function or list of them, optional
        What to compute, as in ``reliability``, and with the same default.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is, in each
        group, the time that all its trials share.
    seed : int
        Decides the surrogates and the swaps.
    surrogates : int
        The number of shifted copies that give the chance level, and of swaps that test the control.
        To find one reliable cell among N, you need more than 20 N.
    settings : dict, optional
        Other time scales or rules for some measures, such as ``{"schreiber": {"sigma": "2 ms"}}``.
        The names are the keywords of each measure's function.
    control : mapping or bool, optional
        The control trials for each label. By default a run brings its own control, if it has one.
        False scores without a control.
    control_window : str or pair of quantities, optional
        The part of the trials that serves as the control, as in ``reliability``.
    progress : function, optional
        It is called with no arguments after each group.

    Returns
    -------
    ReliabilityByGroup
        A mapping from each label to its row. Print it for the table, or ``save`` it as CSV. A row
        has the ``scores`` that ``reliability`` gives, and the ``notes`` on them. Its ``p_adjusted``
        and ``driven_p_adjusted`` hold a p-value for each measure.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> unlocked = [neo.SpikeTrain(random.uniform(0, 1000, 10), 1000, "ms") for _ in range(20)]
    >>> table = tcnet.reliability_by_group({"locked": trains, "unlocked": unlocked}, "schreiber")
    >>> {label: row.p_adjusted["schreiber"] < 0.05 for label, row in table.items()}
    {'locked': True, 'unlocked': False}
    """
    if not isinstance(groups, Mapping) or not groups:
        raise TcnetError("Give the trials for each label, as tcnet.read_groups does, or as a dict.")
    # Checked here, so that a mistake is not blamed on the first group.
    select(without_driven(measures)[0], settings)
    whole_number(surrogates, "surrogates", 0, MOST_SURROGATES)
    rows = {}
    notes: dict[str, list[str]] = {}
    for label in groups:
        labels = getattr(groups, "labels", {}).get(label, {"group": str(label)})
        title = ", ".join(f"{column}={value}" for column, value in labels.items())
        notes[title] = []
        with kept_in(notes[title]):
            trains, scores = groups[label], None
            counts = [len(train) for train in as_list(trains)]
            try:
                if len(counts) < 2:
                    warn("Reliability needs at least 2 trials, so there is no score.")
                else:
                    scores = reliability(
                        trains,
                        measures,
                        window=window,
                        seed=seed,
                        surrogates=surrogates,
                        settings=settings,
                        control=_control_of(label, control),
                        control_window=control_window,
                    )
            except TcnetError as error:
                raise TcnetError(f"For {label}: {error}") from None
        from_reading = getattr(groups, "notes", {}).get(label, [])
        rows[str(label)] = GroupScores(labels, counts, scores, [*from_reading, *notes[title]])
        if progress:
            progress()
    scored = [row.scores for row in rows.values() if row.scores]
    if not scored:
        raise TcnetError(
            "Reliability needs at least 2 trials, and no group has them. Check that the conditions "
            f"were repeated, or cut a long train with {option('onsets')}."
        )
    if len({scores.has_control for scores in scored}) > 1:
        raise TcnetError("Only some groups have a control. Score those that have none apart.")
    tell_by_kind(notes)
    _adjust([row for row in rows.values() if row.scores], surrogates)
    return ReliabilityByGroup(rows)


def as_one_row(label: str, trains: Trains, scores: Reliability) -> ReliabilityByGroup:
    """One cell's scores as a table of one row, which needs no adjustment."""
    row = GroupScores({}, [len(train) for train in as_list(trains)], scores, [])
    _adjust([row], 0)
    return ReliabilityByGroup({label: row})


def _control_of(label: str, control: Mapping[str, Trains] | bool | None) -> Trains | bool | None:
    if control is None or isinstance(control, bool):
        return control
    if not isinstance(control, Mapping) or label not in control:
        raise TcnetError("The control has no trials with this label. Give each group its control.")
    return control[label]


def _adjust(rows: list[GroupScores], surrogates: int) -> None:
    """Fill in the rows' adjusted p-values, and warn if too few surrogates held some back."""
    scored = [row.scores for row in rows if row.scores]
    held_back = False
    for name in scored[0]:
        for key, target in ("p_value", "p_adjusted"), ("driven_p", "driven_p_adjusted"):
            raw = np.array([getattr(scores[name], key, math.nan) for scores in scored])
            adjusted = false_discovery_adjusted(raw)
            for row, p_value in zip(rows, adjusted.tolist(), strict=True):
                getattr(row, target)[name] = p_value
            is_least_possible = raw <= 1.001 / (surrogates + 1)
            held_back |= bool((adjusted[is_least_possible] >= _SIGNIFICANT).any())
    if held_back and len(rows) > 1:
        enough = math.floor(len(rows) / _SIGNIFICANT) + 1
        warn(
            f"Some rows have the least p-value that {surrogates} surrogates can give, and still "
            f"miss {_SIGNIFICANT} after adjustment. To test a lone row among {len(rows)}, pass "
            f"{option('surrogates', enough)}."
        )


def false_discovery_adjusted(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment. NaN stays NaN, and counts as no test."""
    from scipy.stats import false_discovery_control

    adjusted, tested = p_values.astype(float), ~np.isnan(p_values)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted
