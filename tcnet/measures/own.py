"""A user's own function as a measure.

Nothing is known about such a function, so the statistics assume the worst: that it feels the seam
of a circular shift, and that its chance level moves with the number of trials.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from tcnet.errors import TcnetError
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Trains, Trials, as_list
from tcnet.units import as_array, check_dimensions, parse_unit

if TYPE_CHECKING:
    import neo

# A function of one spike train a trial, or what `own_measure` has made of one.
OwnMeasure = Callable[[list["neo.SpikeTrain"]], SupportsFloat] | Measure

HOW_TO_NAME = 'Give it one with tcnet.measures.own_measure(function, name="...").'

# A user's function may not be thread-safe, and may share its state with another.
_ONE_AT_A_TIME = threading.RLock()


def own_measure(
    function: Callable[[list["neo.SpikeTrain"]], SupportsFloat],
    *,
    best: float = 1,
    name: str | None = None,
    unit: str = "",
    higher_is_better: bool | None = None,
) -> Measure:
    """Describe your own function, for use as a measure of reliability.

    ``reliability``, ``compare``, ``sweep`` and ``explain`` take the result wherever they take the
    name of a measure. A function that the defaults here describe can be given to them as it is.

    Parameters
    ----------
    function : function
        It takes a list of ``neo.SpikeTrain``, one for each trial, and returns a number. It is also
        called on subsets and shifted copies of the trials, and should return NaN where it has no
        value.
    best : float
        Its value for identical trials. Corrected and driven scores are 1 there.
    name : str, optional
        Its name in tables and figures. By default it is the function's ``__name__``.
    unit : str
        The unit of its values, such as ``"ms"``. If the function returns a quantity, that is
        converted to this unit.
    higher_is_better : bool, optional
        Whether a higher value means more reliable. By default it does, unless ``best`` is 0.

    Returns
    -------
    Measure
        The function with its description.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> def latency_spread(trains):
    ...     return np.std([train[0].rescale("ms").item() for train in trains if len(train)])
    >>> measure = tcnet.measures.own_measure(latency_spread, best=0, unit="ms")
    >>> round(tcnet.reliability(trains, measure, surrogates=0)["latency_spread"].value)
    1
    """
    if isinstance(function, Measure) or not callable(function):
        raise TcnetError(
            "A measure is a name, or a function of a list of spike trains; "
            f"got {type(function).__name__}."
        )
    name = getattr(function, "__name__", None) if name is None else name
    if not isinstance(name, str) or not name.strip():
        raise TcnetError(f"This measure needs a name. {HOW_TO_NAME}")
    if not isinstance(best, Real) or not math.isfinite(best):
        raise TcnetError(f"The best value of {name} must be a plain, finite number; got {best!r}.")
    if not isinstance(unit, str):
        raise TcnetError(f'The unit of {name} must be text, such as "ms"; got {unit!r}.')
    return Measure(
        name,
        _OnNeoTrains(function, name, unit),
        name=name,
        unit=unit,
        perfect=float(best),
        higher_is_better=higher_is_better,
        range=(-math.inf, math.inf),
        is_own=True,
        pairwise=False,
        feels_seams=True,
        moves_with_trials=True,
        undefined_when="the function returns no finite value",
    )


def in_unit_of(trains: Trains, measures: Sequence[Measure]) -> list[Measure]:
    """The measures, with users' functions set to get spike times in the unit of these trains.

    A function that reads bare magnitudes then gives what it gives when its author calls it.
    """
    if not any(measure.is_own for measure in measures):
        return list(measures)
    first = as_list(trains)[0]
    unit = first.dimensionality.string if hasattr(first, "dimensionality") else "ms"
    return [
        replace(each, function=replace(each.function, time_unit=unit))
        if isinstance(each.function, _OnNeoTrains)
        else each
        for each in measures
    ]


@dataclass(frozen=True)
class _OnNeoTrains:
    """A user's function, called as any pooled measure is."""

    function: Callable[[list["neo.SpikeTrain"]], SupportsFloat]
    name: str
    unit: str
    time_unit: str = "ms"

    def __call__(self, trials: Trials) -> float:
        if not trials.times.size:
            return math.nan
        with _ONE_AT_A_TIME:
            trains = _as_neo(trials, self.time_unit)
            try:
                returned = self.function(trains)
            except Exception as error:
                raise TcnetError(
                    f"The measure {self.name} raised {type(error).__name__}: {error}\n"
                    f"It was given {len(trials)} trials, the sparsest with {trials.counts.min()} "
                    "spike(s). It also gets subsets and shifted copies of the trials, and should "
                    "return NaN where it has no value."
                ) from error
        value = self._as_number(returned)
        return value if math.isfinite(value) else math.nan

    def _as_number(self, returned: object) -> float:
        """What the function returned, as a plain number in the measure's unit."""
        is_array = isinstance(returned, np.ndarray | np.generic | Real)
        array = np.asarray(returned if is_array else None)
        if array.ndim or array.dtype.kind not in "iuf":
            got = f"an array of shape {array.shape}" if array.ndim else f"{returned!r:.60}"
            raise TcnetError(f"The measure {self.name} must return one number; it returned {got}.")
        if not isinstance(returned, np.ndarray):
            return float(array)
        si, unit = as_array(returned, f"The value of {self.name}")
        if not unit.text:
            return float(si)
        if not self.unit:
            raise TcnetError(
                f"The measure {self.name} returned a quantity. Say in which unit to report it: "
                f'tcnet.measures.own_measure(function, unit="{unit.text}", best=...).'
            )
        due = parse_unit(self.unit)
        check_dimensions(unit, due, f"The value of {self.name}")
        return float(si) / due.scale


def _as_neo(trials: Trials, time_unit: str) -> list["neo.SpikeTrain"]:
    """New trains, which the function is free to change."""
    import neo
    import quantities

    unit = quantities.Quantity(1.0, time_unit)
    scale = float(unit.simplified)
    # Rounding to a picosecond undoes that of packing, which could move a spike over a bin's edge.
    digits = 12 + round(math.log10(scale))
    times = np.round((trials.start + np.append(trials.times, [0, trials.duration])) / scale, digits)
    start, stop = times[-2] * unit, times[-1] * unit
    return [
        neo.SpikeTrain(train, stop, units=unit.dimensionality, t_start=start)
        for train in np.split(times[:-2], trials.bounds[1:-1])
    ]
