"""What a measure is: its computation, its settings, and what the statistics must know of it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeVar, cast

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, unknown
from tcnet.measures.trials import Pairs, Trials
from tcnet.units import QuantityLike, Value, parse_unit, positive_si

# A number in SI units, one of several words, or a switch.
SettingValue = float | str | bool
# Measure name -> setting name -> value, such as {"schreiber": {"sigma": "2 ms"}}.
Settings = Mapping[str, Mapping[str, QuantityLike]]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Profile:
    """Points to join with straight lines; a time appears twice where the profile jumps."""

    times: QuantityLike
    values: ndarray


@dataclass(frozen=True)
class Measure:
    """A measure with its settings. Each of its functions takes `Trials`, and then the settings."""

    label: str
    # It returns `Pairs` if the measure is `pairwise`, and otherwise one number for all trials.
    function: Callable[..., Pairs | float]
    _: KW_ONLY
    # `defines` takes these three from the public function. Settings are in SI units.
    name: str = ""
    settings: Mapping[str, SettingValue] = field(default_factory=dict)
    setting_units: Mapping[str, str] = field(default_factory=dict)
    # A setting is a quantity above zero or a switch, unless it is listed in one of these.
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    may_be_zero: tuple[str, ...] = ()
    shares_of_trials: tuple[str, ...] = ()

    # It is computed when the user names no measure.
    is_default: bool = False
    # It is a user's function, of which nothing can be assumed.
    is_own: bool = False
    # None means yes, unless the perfect value is 0.
    higher_is_better: bool | None = None
    range: tuple[float, float] = (0, 1)
    perfect: float = 1
    unit: str = ""
    pairwise: bool = True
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
    # Its time course, as times and values.
    profile: Callable[..., tuple[ndarray, ndarray]] | None = None
    # What a user should be told about these trials, in words that follow the measure's name.
    caveat: Callable[..., str | None] | None = None

    def __call__(self, trials: Trials) -> Pairs | float:
        return self.apply(self.function, trials)

    def apply(self, function: Callable[..., _Result], trials: Trials) -> _Result:
        """Call a function with the trials and this measure's settings."""
        return function(trials, **self.settings)

    def of_pairs(self, trials: Trials) -> Pairs:
        """A pairwise measure, made ready for these trials."""
        return cast(Pairs, self(trials))

    def pooled(self, trials: Trials) -> float:
        """The value of a measure that is not pairwise."""
        return cast(float, self(trials))

    @property
    def direction(self) -> int:
        """1 if a higher value is more reliable, and −1 if a lower one is."""
        is_higher = self.perfect != 0 if self.higher_is_better is None else self.higher_is_better
        return 1 if is_higher else -1

    def best(self, trials: Trials) -> float:
        """The value that identical trials would have."""
        return self.apply(self.ceiling, trials) if self.ceiling else self.perfect

    def is_beyond_best(self, value: float) -> bool:
        """Whether a user's function has done better than what was given as its best."""
        return self.is_own and self.direction * (value - self.perfect) > 1e-9

    def of_subsets(self, trials: Trials, subsets: ndarray) -> ndarray:
        """A pooled measure's value for the trials that each row marks."""
        if self.subsets:
            # Numba would compile a kernel again for another layout.
            return self.subsets(trials, np.ascontiguousarray(subsets), **self.settings)
        return np.array([self(trials.keep_trials(keep)) for keep in subsets])

    def with_settings(self, given: Mapping[str, QuantityLike] | None) -> "Measure":
        """A copy with the user's settings checked and applied."""
        if not isinstance(given, Mapping | None):
            raise TcnetError(f"Give the settings of {self.name} as a dict of names and values.")
        read = {key: self._read_setting(key, value) for key, value in (given or {}).items()}
        return replace(self, settings={**self.settings, **read})

    def in_words(self, setting_name: str) -> str:
        """A setting's value as a user would type it."""
        value = self.settings[setting_name]
        if isinstance(value, str | bool):
            return str(value).lower()
        return str(Value(value, parse_unit(self.setting_units[setting_name])))

    def _read_setting(self, key: str, value: QuantityLike) -> SettingValue:
        if key not in self.settings:
            raise unknown(f"{self.name} setting", key, self.settings)
        if key in self.choices:
            if str(value) not in self.choices[key]:
                raise unknown(key, str(value), self.choices[key])
            return str(value)
        if isinstance(self.settings[key], bool):
            if str(value).lower() not in ("true", "false"):
                raise TcnetError(f"{key} is true or false; got {value!r}.")
            return str(value).lower() == "true"
        amount = positive_si(value, self.setting_units[key], key, or_zero=key in self.may_be_zero)
        if key in self.shares_of_trials and amount >= 1:
            raise TcnetError(f"{key} is a share of the trials, below 1; got {value}.")
        return amount
