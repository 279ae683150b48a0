"""From a chunk's spikes to one number for each point and measure."""

import math
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias, TypedDict

from tcnet.engine.notes import HIGHEST_RATE_HZ
from tcnet.errors import TcnetError, option, unknown, warn
from tcnet.files import Json
from tcnet.measures.trials import Trials, pack
from tcnet.model import Model
from tcnet.network.connectivity import Cells, cell_numbers
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import (
    CHANCE,
    CORRECTED,
    DRIVEN,
    OF_CONTROL,
    RATE,
    ROUGH_CHANCE,
    Column,
    built_in_column,
    of_measure,
)
from tcnet.sweeps.parameter_space import Stored
from tcnet.sweeps.plan import SweepPlan
from tcnet.units import Value
from tcnet.windows import Window, read_window

if TYPE_CHECKING:
    from tcnet.measures.catalogue import Measure, OwnMeasure, Settings

    # Names of measures, and the user's own functions.
    Measures: TypeAlias = str | OwnMeasure | Sequence[str | OwnMeasure]

# A list with an entry for each point of a chunk, by column, and under DIVERGED the reasons.
Scores = dict[str, Sequence[float | str]]
DIVERGED = "diverged"
STUDY_MEASURES = ("mainen", "isi_correlation", "isi_reliability")
DRIVEN_MEASURES = tuple(name + DRIVEN for name in ("schreiber", *STUDY_MEASURES))
# Enough for a chance level, whose error is then a fifth of one surrogate's scatter.
_SURROGATES = 25
# The report's chance levels are a guide, and more surrogates would cost more than the simulation.
ROUGH_SURROGATES = 1
# The work of comparing trials grows with the square of their rate.
_MOST_RUNAWAY_SPIKES = 20_000
RUNAWAY_NOTE = (
    f"Reliability is left undefined at points where a cell fires over {_MOST_RUNAWAY_SPIKES:,} "
    f"spikes at over {HIGHEST_RATE_HZ} Hz, since comparing such trials could take hours."
)


class OwnFunction(TypedDict):
    """What a folder keeps of a user's own measure. It never keeps code."""

    label: str
    unit: str
    # New each time that the function is given, since nothing can tell whether it has changed.
    token: str


@dataclass(frozen=True)
class Scoring:
    """Which measures are taken, of which cells, from `start` to `stop` seconds."""

    measures: list[str]
    population: str
    cells: list[int]
    start: float
    stop: float
    # Of each measure, the settings that are not its defaults, in SI units.
    settings: dict[str, dict[str, str | float]] = field(default_factory=dict)
    own: dict[str, OwnFunction] = field(default_factory=dict)
    # Those of the user's own measures that this process has been given.
    functions: dict[str, "Measure"] = field(default_factory=dict)

    @classmethod
    def of(cls, plan: SweepPlan, population: str | None, cells: Cells, window: Window) -> "Scoring":
        """Check which spikes the user wants scored. There are no measures yet."""
        if population is None and len(plan.populations) > 1:
            choices = ", ".join(plan.populations)
            raise TcnetError(
                f"Say which population to score: {option('population')} one of {choices}."
            )
        population = next(iter(plan.populations)) if population is None else population
        if population not in plan.populations:
            raise unknown("population of spiking cells", str(population), plan.populations)
        chosen = cell_numbers(cells, plan.populations[population]).tolist()
        if not chosen:
            raise TcnetError("There are no cells to score. List some, or leave `cells` out.")
        return cls([], population, chosen, *_window(window, plan.duration))

    @classmethod
    def from_json(cls, data: Stored) -> "Scoring":
        return cls(**data)

    def to_json(self) -> dict[str, object]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "functions"}

    def with_measures(self, asked: "Measures", plan: SweepPlan) -> "Scoring":
        """A copy with more measures, each checked against the sweep."""
        names, given = names_and_functions(asked)
        own = {
            name: OwnFunction(label=measure.label, unit=measure.unit, token=uuid.uuid4().hex)
            for name, measure in given.items()
        }
        names = [name for name in dict.fromkeys([*self.measures, *names]) if name != RATE]
        grown = replace(self, measures=names, own=self.own | own, functions=self.functions | given)
        for each in map(grown.column, names):
            if each.kind == "agreement" and plan.trials < 2:
                raise TcnetError(f"{each.name} compares trials. Run two or more at each point.")
            if each.kind == "model" and plan.is_script:
                raise TcnetError(
                    f"{each.name} comes from a model's equations. Convert the script's cell with "
                    "Model.from_brian2, and sweep that."
                )
            if each.kind == "model" and plan.element(self.population)["per_cell"]:
                raise TcnetError(
                    f"{each.name} belongs to one model, and the cells of {self.population} differ. "
                    "Sweep that model on its own."
                )
        return grown

    def with_settings(self, given: "Settings | None") -> "Scoring":
        """A copy in which the user's settings are checked, and added to those it has."""
        if not given:
            return self
        from tcnet.measures.catalogue import MEASURES, configure

        if not isinstance(given, Mapping):
            raise TcnetError('Give settings by measure, as in {"schreiber": {"sigma": "2 ms"}}.')
        settings = dict(self.settings)
        for name, values in given.items():
            read, defaults = configure(name, values).settings, MEASURES[name].settings
            if name not in (self.column(each).base for each in self.measures):
                raise TcnetError(f"There are settings for {name}; add it to the measures to map.")
            merged = settings.get(name, {}) | {key: read[key] for key in values}
            settings[name] = {key: value for key, value in merged.items() if value != defaults[key]}
        return replace(self, settings={name: some for name, some in settings.items() if some})

    def fitted_to(self, chunk: Chunk, plan: SweepPlan) -> "Scoring":
        """For a script's point, whose constants may give it other cells or another duration."""
        if not chunk.spans:
            return self
        size, (start, stop) = chunk.counts[self.population].shape[1], chunk.spans[self.population]
        is_all = self.cells == list(range(plan.populations[self.population]))
        cells = list(range(size)) if is_all else [cell for cell in self.cells if cell < size]
        if (self.start, self.stop) != (0, plan.duration):
            start, stop = max(start, self.start), min(stop, self.stop)
        if start >= stop:
            cells = []
        return replace(self, cells=cells, start=float(start), stop=float(stop))

    def column(self, name: str) -> Column:
        """The score of this name, or an error that suggests the nearest."""
        return self._own_columns.get(name) or built_in_column(name)

    def measure(self, name: str) -> "Measure":
        """A measure of reliability, with this sweep's settings."""
        from tcnet.measures.catalogue import MEASURES

        usual = self.functions.get(name) or MEASURES[name]
        return replace(usual, settings={**usual.settings, **self.settings.get(name, {})})

    def can_compute(self, name: str) -> bool:
        """False for a score by the user's own function, if this process has not been given it."""
        return name not in self._own_columns or self.column(name).base in self.functions

    @property
    def subject(self) -> list[Json]:
        """Scores can be kept for as long as this stays the same."""
        return [self.population, self.cells, self.start, self.stop]

    @property
    def variants(self) -> dict[str, Json]:
        """The scores of a measure can be kept for as long as its entry here stays the same."""
        return {**self.settings, **{name: own["token"] for name, own in self.own.items()}}

    @cached_property
    def driven(self) -> list[str]:
        """The measures that are set against a control."""
        columns = map(self.column, self.measures)
        return list(dict.fromkeys(each.base for each in columns if each.suffix in OF_CONTROL))

    @property
    def tabulated(self) -> list[str]:
        """The measures, and with each driven score its control's value, interval and p-value."""
        details = (name + suffix for name in self.driven for suffix in OF_CONTROL)
        return list(dict.fromkeys([*self.measures, *details]))

    @cached_property
    def names(self) -> list[str]:
        """All that is computed for a point: the table, and chance levels for the report."""
        chances = filter(None, (self.chance_of(name) for name in self.measures))
        return list(dict.fromkeys([RATE, *self.tabulated, *chances]))

    def chance_of(self, name: str) -> str | None:
        """Which score is a raw measure's chance level. Where there is a control, that serves."""
        if self.column(name).kind != "agreement" or self.column(name).suffix:
            return None
        if {name + CHANCE, name + CORRECTED}.intersection(self.measures):
            return name + CHANCE
        return None if name in self.driven else name + ROUGH_CHANCE

    def lacking(self, scores: Scores) -> list[str]:
        return [name for name in self.names if name not in scores]

    @cached_property
    def _own_columns(self) -> dict[str, Column]:
        each = (of_measure(name, own["label"], own["unit"]) for name, own in self.own.items())
        return {name: column for columns in each for name, column in columns.items()}


def default_measures(plan: SweepPlan, can_have_control: bool) -> Sequence[str]:
    if plan.trials < 2:
        return ()
    return STUDY_MEASURES + DRIVEN_MEASURES if can_have_control else STUDY_MEASURES


def names_and_functions(measures: "Measures") -> tuple[list[str], dict[str, "Measure"]]:
    """The names asked for, and the user's own functions. ``"all"`` is every built-in measure."""
    from tcnet.measures.catalogue import MEASURES, as_measure

    every = {f"all{suffix}": [name + suffix for name in MEASURES] for suffix in ("", DRIVEN)}
    names, functions = [], {}
    asked = (
        [measures] if isinstance(measures, str) or not isinstance(measures, Iterable) else measures
    )
    for item in asked:
        if isinstance(item, str):
            names += every.get(item, [item])
            continue
        own = as_measure(item)
        if own.name in functions or _is_built_in(own.name):
            raise TcnetError(
                f"Another score is called {own.name}. Give your function another name."
            )
        functions[own.name] = own
        names.append(own.name)
    return names, functions


def _is_built_in(name: str) -> bool:
    try:
        return bool(
            name in (DIVERGED, "status", "point", "model", "units") or built_in_column(name)
        )
    except TcnetError:
        return False


def score_chunk(
    plan: SweepPlan,
    scoring: Scoring,
    points: Sequence[int],
    chunk: Chunk,
    control: Chunk | None,
    names: Sequence[str],
    checkpoint: Callable[[], None] = lambda: None,
) -> Scores:
    """Each score is the mean over the cells for which it is defined, or the commonest category.

    Without a `control`, the scores that need one are left out. `checkpoint` is called before each
    point, and can raise to stop the work.
    """
    scoring = scoring.fitted_to(chunk, plan)
    columns = [scoring.column(name) for name in names if scoring.can_compute(name)]
    columns = [each for each in columns if control or each.suffix not in OF_CONTROL]
    scores: dict[str, list[float]] = {each.name: [] for each in columns}
    # A point whose control diverged has no scores either.
    diverged = [
        why or (control.diverged[k] if control else "") for k, why in enumerate(chunk.diverged)
    ]
    for k, point in enumerate(points):
        checkpoint()
        at_point = replace(scoring, cells=[]) if diverged[k] else scoring
        found = _score_spikes(chunk, control, k, at_point, columns)
        for each in columns:
            if each.kind == "model" and at_point.cells:
                values = tuple(plan.model_values(scoring.population, point).items())
                text = plan.model_text(scoring.population)
                found[each.name] = _score_model(each.name, text, values)
            scores[each.name].append(found.get(each.name, math.nan))
    return {**scores, DIVERGED: diverged}


def _score_spikes(
    chunk: Chunk, control: Chunk | None, point: int, scoring: Scoring, columns: Sequence[Column]
) -> dict[str, float]:
    """The scores that one point's spikes give. Those that cannot be had are left out."""
    columns, cells = [each for each in columns if each.kind != "model"], scoring.cells
    compares_trials = any(each.kind == "agreement" for each in columns)
    if compares_trials and any(has_run_away(c, point, scoring) for c in (chunk, control) if c):
        warn(RUNAWAY_NOTE)
        columns = [each for each in columns if each.kind != "agreement"]
    by_cell = [_score_cell(chunk, point, cell, scoring, columns) for cell in cells]
    found: dict[str, float] = {}
    driven = dict.fromkeys(each.base for each in columns if each.suffix in OF_CONTROL)
    if control and driven:
        both = [
            (_packed(chunk, point, cell, scoring), _packed(control, point, cell, scoring))
            for cell in cells
        ]
        for name in driven:
            found |= _driven_scores(scoring.measure(name), both)
    for each in columns:
        if each.name not in found:
            found[each.name] = _pooled([cell[each.name] for cell in by_cell], each)
    return found


def has_run_away(chunk: Chunk, point: int, scoring: Scoring) -> bool:
    """Whether a scored cell fires as no neuron does, with too many spikes to compare its trials."""
    counts = chunk.counts[scoring.population][point]
    plausible = HIGHEST_RATE_HZ * (scoring.stop - scoring.start) * counts.shape[1]
    most = max(plausible, _MOST_RUNAWAY_SPIKES)
    # Counting the spikes within the window costs more than this first look.
    suspects = [cell for cell in scoring.cells if counts[cell].sum() > most]
    return any(_packed(chunk, point, cell, scoring).counts.sum() > most for cell in suspects)


def _packed(chunk: Chunk, point: int, cell: int, scoring: Scoring) -> Trials:
    return pack(chunk.trains(scoring.population, point, cell), scoring.start, scoring.stop)[0]


def _driven_scores(measure: "Measure", cells: Sequence[tuple[Trials, Trials]]) -> dict[str, float]:
    from tcnet.measures.for_sweeps import mapped_driven

    result = mapped_driven(measure, cells)
    numbers = result.score.value, result.control, *result.ci, result.p_value
    return {measure.name + suffix: n for suffix, n in zip(OF_CONTROL, numbers, strict=True)}


def _score_cell(
    chunk: Chunk, point: int, cell: int, scoring: Scoring, columns: Sequence[Column]
) -> dict[str, float]:
    from tcnet.measures.for_sweeps import mapped_chances, mapped_value

    trains, window = chunk.trains(scoring.population, point, cell), (scoring.start, scoring.stop)
    scores = {c.name: c.compute(trains, *window) for c in columns if c.kind == "train"}
    own = [c for c in columns if c.kind == "agreement" and c.suffix not in OF_CONTROL]
    if not own:
        return scores
    trials, measures = pack(trains, *window)[0], {c.base: scoring.measure(c.base) for c in own}
    scores |= {name: mapped_value(measure, trials) for name, measure in measures.items()}
    for suffixes, count in ((CHANCE, CORRECTED), _SURROGATES), ((ROUGH_CHANCE,), ROUGH_SURROGATES):
        names = list(dict.fromkeys(c.base for c in own if c.suffix in suffixes))
        chosen, values = [measures[name] for name in names], [scores[name] for name in names]
        for name, found in zip(names, mapped_chances(chosen, trials, values, count), strict=True):
            scores |= {name + suffix: n for suffix, n in zip(suffixes, found, strict=False)}
    return scores


# Points that differ only in their input share a model.
@lru_cache(maxsize=4096)
def _score_model(name: str, text: str, values: tuple[tuple[str, Value], ...]) -> float:
    try:
        return float(built_in_column(name).compute(_model(text).replace(**dict(values))))
    except TcnetError as error:
        # A corner of the map that defeats an analysis must not end the sweep.
        warn(f"{name} is left undefined at some points: {error}")
        return math.nan


_model = lru_cache(maxsize=8)(Model.from_toml)


def _pooled(values: list[float], of: Column) -> float:
    defined = [float(value) for value in values if not math.isnan(value)]
    if not defined:
        return math.nan
    if of.categories:
        return max(sorted(set(defined)), key=defined.count)
    return math.fsum(defined) / len(defined)


def _window(window: Window, duration: float) -> tuple[float, float]:
    start, stop = read_window(window) or (0.0, duration)
    if start < 0 or stop > duration:
        raise TcnetError(
            f"The window must lie within the trial's {duration:g} s; got {start:g} s to {stop:g} s."
        )
    return start, stop
