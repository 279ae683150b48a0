"""Every measure by name, with its range and its settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tcnet.errors import TcnetError, unknown
from tcnet.measures import coincidences, correlogram, events, intervals, metrics, synchrony
from tcnet.measures.trials import Trials
from tcnet.units import Value, parse_unit, positive_si

# Measure name -> setting name -> value, such as {"schreiber": {"sigma": "2 ms"}}.
Settings = Mapping[str, Mapping[str, Any]]

_CHOICES = {"edges": ("sentinel", "kreuz"), "rule": ("adaptive", "sliding")}
_UNITS = {"cost": "Hz", "gain": "", "threshold": "", "fraction": ""}
_EVENT_RULE = {"rule": "adaptive", "threshold": 3, "width": 5e-3, "step": 1e-4, "fraction": 16 / 30}


@dataclass(frozen=True)
class Measure:
    """A measure with its settings, in SI units. Calling it applies it to trials."""

    name: str
    label: str
    function: Callable[..., Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    range: tuple[float, float] = (0, 1)
    perfect: float = 1
    unit: str = ""
    pairwise: bool = True
    # For a measure that pools the trials: the share of them in each subset of its jackknife.
    share_kept: float = 0.6
    # It pools the trials only to scale a count over their pairs.
    counts_pairs: bool = False
    # By its published definition, two silent trials agree perfectly.
    silence_agrees: bool = False
    undefined_when: str = "a trial is silent"
    # The one false interval that a circular shift makes would move its chance level.
    feels_seams: bool = False
    # Its chance level falls as trials are added, so two sets are compared at one size.
    moves_with_trials: bool = False
    # For the width of events or of a peak: how strong those are, which must be beyond chance.
    strength: Callable[..., float] | None = None
    # Where the value of identical trials depends on their rate: that value.
    ceiling: Callable[..., float] | None = None
    # A quicker way to the values of many subsets of the trials.
    subsets: Callable[..., np.ndarray] | None = None

    def __call__(self, trials: Trials) -> Any:
        return self.function(trials, **self.settings)

    @property
    def direction(self) -> int:
        """1 if a higher value is more reliable, and −1 if a lower one is."""
        return 1 if self.perfect else -1

    def best(self, trials: Trials) -> float:
        """The value that identical trials would have."""
        return self.ceiling(trials, **self.settings) if self.ceiling else self.perfect

    def of_subsets(self, trials: Trials, subsets: np.ndarray) -> np.ndarray:
        """A pooled measure's value for the trials that each row marks."""
        if self.subsets:
            return self.subsets(trials, subsets, **self.settings)
        return np.array([self(trials.keep_trials(keep)) for keep in subsets])


def _distance(
    name: str, label: str, function: Callable[..., Any], top: float, **settings: Any
) -> Measure:
    return Measure(
        name, label, function, settings, (0, top), perfect=0, silence_agrees=True, feels_seams=True
    )


_BOTH_SILENT = "both trials are silent"
_ALL = (
    Measure(
        "mainen", "Mainen reliability", events.mainen, _EVENT_RULE, pairwise=False,
        subsets=events.mainen_of_subsets, moves_with_trials=True,
    ),
    Measure(
        "mainen_precision", "Mainen precision", events.mainen_precision, _EVENT_RULE,
        (0, math.inf), perfect=0, unit="ms", pairwise=False, share_kept=0.5,
        undefined_when="there are no events beyond chance", strength=events.mainen,
        moves_with_trials=True,
    ),
    Measure(
        "isi_correlation", "ISI correlation", intervals.isi_correlation,
        {"edges": "sentinel", "absolute": False}, (-1, 1), feels_seams=True,
        undefined_when="an ISI profile is constant, as that of a silent trial is",
    ),
    Measure(
        "isi_reliability", "ISI reliability", intervals.isi_reliability,
        {"gain": 1.2, "edges": "sentinel"}, silence_agrees=True, feels_seams=True,
    ),
    _distance("isi_distance", "ISI distance", intervals.isi_distance, 1),
    _distance("spike_distance", "SPIKE distance", synchrony.spike_distance, 1),
    Measure(
        "spike_sync", "SPIKE synchrony", synchrony.spike_sync, undefined_when=_BOTH_SILENT,
        feels_seams=True,
    ),
    Measure(
        "goard", "Binned correlation", coincidences.goard, {"bin_width": 20e-3}, (-1, 1),
        undefined_when="a trial has the same count in every bin, as a silent one has",
    ),
    Measure("schreiber", "Schreiber correlation", metrics.schreiber, {"sigma": 5e-3}),
    _distance(
        "victor_purpura", "Victor-Purpura distance", metrics.victor_purpura, math.inf, cost=1.0
    ),
    _distance("van_rossum", "van Rossum distance", metrics.van_rossum, math.inf, tau=1.0),
    Measure("sttc", "Tiling coefficient", coincidences.sttc, {"delta": 5e-3}, (-1, 1)),
    Measure(
        "gamma", "Coincidence factor", coincidences.gamma, {"delta": 4e-3}, (-math.inf, 1),
        undefined_when=f"{_BOTH_SILENT}, or a rate reaches 1/(2 delta)",
    ),
    Measure(
        "md_star", "Md* coincidence ratio", coincidences.md_star, {"delta": 4e-3}, (0, math.inf),
        undefined_when=_BOTH_SILENT,
    ),
    Measure(
        "correlation_index", "Correlation index", correlogram.correlation_index,
        {"bin_width": 1e-3}, (0, math.inf), perfect=math.inf, pairwise=False,
        ceiling=correlogram.index_of_copies, counts_pairs=True,
    ),
    Measure(
        "jitter", "Jitter", correlogram.jitter, {}, (0, math.inf), perfect=0, unit="ms",
        pairwise=False, undefined_when="the shuffled autocorrelogram has no significant peak",
        strength=correlogram.peak_strength,
    ),
    Measure(
        "fano", "Fano factor", coincidences.fano, {"bin_width": 0.1}, (0, math.inf), perfect=0,
        undefined_when="neither trial has a spike in a whole bin", feels_seams=True,
    ),
)  # fmt: skip
MEASURES = {measure.name: measure for measure in _ALL}
DEFAULT = (
    "mainen", "mainen_precision", "isi_correlation", "isi_reliability", "isi_distance",
    "spike_distance", "spike_sync", "goard", "schreiber", "jitter",
)  # fmt: skip


def configure(name: str, settings: Mapping[str, Any] | None = None) -> Measure:
    """The measure of this name, with the user's settings checked and applied."""
    if name not in MEASURES:
        raise unknown("measure", str(name), MEASURES)
    measure = MEASURES[name]
    if not isinstance(settings, Mapping | None):
        raise TcnetError(f"Give the settings of {name} as a dict of names and values.")
    chosen = dict(measure.settings)
    for key, value in (settings or {}).items():
        if key not in chosen:
            raise unknown(f"{name} setting", key, chosen)
        chosen[key] = _read_setting(key, value)
    return replace(measure, settings=chosen)


def select(names: str | Sequence[str] | None, settings: Settings | None = None) -> list[Measure]:
    """The measures asked for: None is the default set, and ``"all"`` every one."""
    asked = DEFAULT if names is None else [names] if isinstance(names, str) else list(names)
    chosen = dict.fromkeys(one for name in asked for one in (MEASURES if name == "all" else [name]))
    if not chosen:
        raise TcnetError(f"Name at least one measure of: {', '.join(MEASURES)}.")
    settings = settings or {}
    for name in settings:
        if configure(name).name not in chosen:
            raise TcnetError(f"There are settings for {name}; add it to the measures to compute.")
    return [configure(name, settings.get(name)) for name in chosen]


def in_words(key: str, value: Any) -> str:
    """A setting as a user would type it."""
    if isinstance(value, str | bool):
        return str(value).lower()
    return str(Value(value, parse_unit(_UNITS.get(key, "ms"))))


def _read_setting(key: str, value: Any) -> Any:
    if key in _CHOICES:
        if value not in _CHOICES[key]:
            raise unknown(key, str(value), _CHOICES[key])
        return value
    if key == "absolute":
        if str(value).lower() not in ("true", "false"):
            raise TcnetError(f"absolute is true or false; got {value!r}.")
        return str(value).lower() == "true"
    number = positive_si(value, _UNITS.get(key, "ms"), key, or_zero=key == "cost")
    if key == "fraction" and number >= 1:
        raise TcnetError(f"fraction is a share of the trials, below 1; got {value}.")
    return number
