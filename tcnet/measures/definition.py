"""How a file in `families` defines a measure: `defines` above its function, `value_of` in it."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ParamSpec, TypeVar

from tcnet.errors import warn
from tcnet.measures.caveats import tell_caveats, why_undefined
from tcnet.measures.measure import Measure, SettingValue
from tcnet.measures.statistics.intervals import Estimate, estimate
from tcnet.measures.statistics.surrogates import has_a_width
from tcnet.measures.trials import Trains, as_trials
from tcnet.units import QuantityLike, as_value, customary_unit
from tcnet.windows import Window

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Each public function with its measure, in the order of their definitions.
DEFINED: dict[Callable[..., object], Measure] = {}


def defines(
    measure: Measure,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Mark the public function of a measure. The function itself is left as it is.

    The measure takes the function's name. Its settings are the function's keywords other than
    `window`, and each has the default and the kind of unit that the signature gives it.
    """

    def mark(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        settings: dict[str, SettingValue] = {}
        units = {}
        for key, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is not parameter.KEYWORD_ONLY or key == "window":
                continue
            settings[key], units[key] = parameter.default, ""
            if isinstance(parameter.default, str) and key not in measure.choices:
                value = as_value(parameter.default, key)
                settings[key], units[key] = value.si, customary_unit(value.unit.dimensions).text
        name = function.__name__
        DEFINED[function] = replace(measure, name=name, settings=settings, setting_units=units)
        return function

    return mark


def measure_of(
    function: Callable[..., object], settings: Mapping[str, QuantityLike] | None = None
) -> Measure:
    """The measure that a public function defines, with the user's settings."""
    return DEFINED[function].with_settings(settings)


def value_of(
    function: Callable[..., object], spiketrains: Trains, window: Window, **settings: QuantityLike
) -> float:
    """The value of a public function's measure; NaN, with a warning, if it is undefined."""
    measure, trials = measure_of(function, settings), as_trials(spiketrains, window)
    tell_caveats([measure], trials)
    result = estimate(measure, trials) if measure.pairwise else Estimate(measure.pooled(trials))
    if not has_a_width(measure, trials):
        result = Estimate(math.nan)
    if result.pairs_left_out or math.isnan(result.value):
        warn(f"{measure.name}: {why_undefined(measure, trials, result)}.")
    return result.value
