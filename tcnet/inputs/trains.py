"""Spike trains that reach a cell through a synapse."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from tcnet.errors import TcnetError, warn, whole_number
from tcnet.inputs.currents import RecordedCurrent, Waveform, unit_of
from tcnet.inputs.stimulus import Inputs, Stimuli, Stimulus, flattened, si
from tcnet.model import Mechanism, definition_of, load_synapse, mechanism_from
from tcnet.units import QuantityLike, as_array, as_value, check_dimensions, parse_unit, to_si_array

if TYPE_CHECKING:
    import brian2


@dataclass(frozen=True, eq=False, repr=False)
class Train(Stimulus):
    """Spikes that arrive through `synapse`, or through the cell's own, with a `weight`."""

    synapse: Mechanism | str | None = field(default=None, kw_only=True)
    weight: QuantityLike = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("weight", "")


class Rates(np.ndarray):
    """A rate for each source, checked and in hertz."""


def _are_several(rate: object) -> bool:
    """Whether this is a rate for each source, and not one rate or a signal over time."""
    is_listed = isinstance(rate, list | tuple | np.ndarray) and not isinstance(rate, Stimuli)
    if not is_listed or hasattr(rate, "sampling_period"):
        return False
    return as_array(cast(QuantityLike, rate), "Poisson's rate")[0].ndim > 0


def _checked_rates(given: QuantityLike) -> Rates | str:
    """A list of rates in hertz. A list of one becomes a plain rate, which can be varied."""
    rates = to_si_array(given, "Hz", "Poisson's rate")
    if rates.ndim > 1 or not rates.size or not (np.isfinite(rates) & (rates >= 0)).all():
        raise TcnetError("Poisson's rates must be a flat list, each finite and zero or more.")
    return rates.copy().view(Rates) if len(rates) > 1 else f"{float(rates[0])!r} Hz"


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(Train):
    """Input spikes at random times, drawn anew on each trial.

    Parameters
    ----------
    rate : quantity, list of quantities or waveform
        The mean rate, such as ``"70 Hz"``. A list has one rate for each source or cell of a
        population. For a rate that varies in time, give a waveform in Hz such as ``Ramp``, a sum of
        them, a ``neo.AnalogSignal`` or a ``brian2.TimedArray``.
    dead_time : quantity
        Spikes that come within this time of the last one are dropped. The rate that results is
        ``rate/(1 + rate*dead_time)``.
    frozen : bool
        Whether every trial gets the same spikes.
    seed : int, optional
        A seed of its own. By default it is drawn from the run's ``input_seed``.
    onto : str, optional
        What the synapse acts on, in place of the cell's input current or ``v``.
    synapse : Mechanism or str, optional
        The synapse that the spikes arrive through, or its name. By default it is the cell's own, if
        the cell has just one.
    weight : float
        A plain factor on the synapse.

    See Also
    --------
    tcnet.FrozenPoisson : The same spikes on every trial.
    tcnet.PoissonBackground : Many weak sources at once.

    Examples
    --------
    The input spikes of each trial are kept as the events of its segment.

    >>> import tcnet
    >>> run = tcnet.simulate("lif", tcnet.Poisson("70 Hz", synapse="exponential"), trials=2)
    >>> first, second = (trial.events[0].tolist() for trial in run.segments)
    >>> first == second
    False
    """

    rate: QuantityLike | Waveform | Stimuli
    dead_time: QuantityLike = "0 ms"
    frozen: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("dead_time", "ms", "nonnegative")
        if not isinstance(self.rate, Rates) and _are_several(self.rate):
            self._set("rate", _checked_rates(cast(QuantityLike, self.rate)))
        if isinstance(self.rate, Rates):
            return
        is_signal = hasattr(self.rate, "sampling_period") and not isinstance(self.rate, Waveform)
        if is_signal or type(self.rate).__name__ == "TimedArray":
            self._set("rate", RecordedCurrent(cast(QuantityLike, self.rate)))
        if not isinstance(self.rate, Waveform | Stimuli):
            self._quantity("rate", "Hz", "nonnegative")
            return
        waveforms = Stimuli() + self.rate
        self._set("rate", waveforms)
        for waveform in waveforms:
            if not isinstance(waveform, Waveform):
                raise TcnetError(f"A rate cannot be a {type(waveform).__name__}. Use a waveform.")
            check_dimensions(unit_of(waveform), parse_unit("Hz"), "A Poisson train's rate")

    def replace(self, **parameters: QuantityLike) -> Self:
        """Make a copy with other values.

        Parameters
        ----------
        **parameters : quantity
            The new ``rate``, ``dead_time`` or ``weight``. The rate may be a list, with one for each
            source.

        Returns
        -------
        Poisson
            The changed copy, of the same class. The original stays as it is.
        """
        train = self
        if "rate" in parameters and (rate_count(self) > 1 or _are_several(parameters["rate"])):
            train = replace(self, rate=parameters.pop("rate"))
        return super(Poisson, train).replace(**parameters)


@dataclass(frozen=True, eq=False, repr=False)
class FrozenPoisson(Poisson):
    """Input spikes at random times, drawn once and repeated on every trial.

    This is ``Poisson`` with ``frozen=True``. In a control, each trial draws its own train.

    Parameters
    ----------
    rate : quantity, list of quantities or waveform
        The mean rate, such as ``"70 Hz"``. A list has one rate for each source or cell of a
        population. For a rate that varies in time, give a waveform in Hz such as ``Ramp``, a sum of
        them, a ``neo.AnalogSignal`` or a ``brian2.TimedArray``.
    dead_time : quantity
        Spikes that come within this time of the last one are dropped. The rate that results is
        ``rate/(1 + rate*dead_time)``.
    frozen : bool
        Whether every trial gets the same spikes.
    seed : int, optional
        A seed of its own. By default it is drawn from the run's ``input_seed``.
    onto : str, optional
        What the synapse acts on, in place of the cell's input current or ``v``.
    synapse : Mechanism or str, optional
        The synapse that the spikes arrive through, or its name. By default it is the cell's own, if
        the cell has just one.
    weight : float
        A plain factor on the synapse.

    Examples
    --------
    >>> import tcnet
    >>> drive = tcnet.FrozenPoisson("70 Hz", synapse="exponential")
    >>> run = tcnet.simulate("lif", drive, trials=2)
    >>> first, second = (trial.events[0].tolist() for trial in run.segments)
    >>> first == second
    True
    """

    frozen: bool = field(default=True, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicTrain(Train):
    """Input spikes at regular intervals.

    Parameters
    ----------
    rate : quantity
        The rate of the spikes, such as ``"20 Hz"``.
    start : quantity
        The time of the first spike.
    count : int, optional
        The number of spikes. By default they go on to the end of the run.
    frozen, seed
        All stimuli take these. They have no effect here, since nothing is drawn at random.
    onto : str, optional
        What the synapse acts on, in place of the cell's input current or ``v``.
    synapse : Mechanism or str, optional
        The synapse that the spikes arrive through, or its name. By default it is the cell's own, if
        the cell has just one.
    weight : float
        A plain factor on the synapse.

    Examples
    --------
    >>> import tcnet
    >>> train = tcnet.PeriodicTrain("20 Hz", start="10 ms", count=3, synapse="exponential")
    >>> tcnet.simulate("lif", train).segments[0].events[0].magnitude.round().tolist()
    [10.0, 60.0, 110.0]
    """

    rate: QuantityLike
    start: QuantityLike = "0 ms"
    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("rate", "Hz", "positive")
        self._quantity("start", "ms", "nonnegative")
        if self.count is not None:
            whole_number(self.count, "count", 1)


@dataclass(frozen=True, eq=False, repr=False)
class SpikeTimes(Train):
    """Input spikes at times that you give, such as those of a recorded cell.

    Parameters
    ----------
    times : neo.SpikeTrain, array of quantities, or list of them
        The spike times, counted from the start of the run. Give one train for all, or a list of
        trains.
    frozen : bool
        What a list of trains means. If True, it has a train for each cell of a population. If
        False, it has a train for each trial.
    seed
        All stimuli take this. It has no effect here, since nothing is drawn at random.
    onto : str, optional
        What the synapse acts on, in place of the cell's input current or ``v``.
    synapse : Mechanism or str, optional
        The synapse that the spikes arrive through, or its name. By default it is the cell's own, if
        the cell has just one.
    weight : float
        A plain factor on the synapse.

    Examples
    --------
    Each of these two strong inputs makes the cell fire once.

    >>> import tcnet
    >>> spikes = tcnet.SpikeTimes(["100 ms", "400 ms"], synapse="exponential", weight=25)
    >>> len(tcnet.simulate("lif", spikes).spiketrains[0])
    2
    """

    times: QuantityLike

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.times, _Seconds):
            return
        given = self.times
        is_list = isinstance(given, Iterable) and not isinstance(given, np.ndarray | str)
        items = list(cast(Iterable[np.ndarray], given)) if is_list else []
        given_trains = items if any(map(np.ndim, items)) else [given]
        if start := max(si(getattr(train, "t_start", 0)) for train in given_trains):
            warn(
                f"The spike train starts at {start * 1e3:g} ms. Its times are kept, and the run "
                "starts at 0. To count them from its start, give train.time_shift(-train.t_start)."
            )
        trains = [to_si_array(train, "ms", "Spike times") for train in given_trains]
        for train in trains:
            if train.ndim > 1 or not (np.isfinite(train) & (train >= 0)).all():
                raise TcnetError("Input spike times must be a flat list of times, from 0 on.")
        self._set("times", _Seconds(np.sort(np.atleast_1d(train)) for train in trains))


class _Seconds(tuple[np.ndarray, ...]):
    """Trains that have been checked and stripped of their unit."""


@dataclass(frozen=True, eq=False, repr=False)
class PoissonBackground(Train):
    """Many independent Poisson sources onto each cell, like Brian2's ``PoissonInput``.

    The spikes are drawn while the simulation runs and are not kept, so many sources cost little.

    Parameters
    ----------
    sources : int
        The number of sources that each cell has.
    rate : quantity
        The rate of each source, such as ``"5 Hz"``.
    frozen : bool
        Whether every trial gets the same spikes.
    seed : int, optional
        A seed of its own. By default it is drawn from the run's ``input_seed``.
    onto : str, optional
        What the synapse acts on, in place of the cell's input current or ``v``.
    synapse : Mechanism or str, optional
        The synapse that the spikes arrive through, or its name. By default it is the cell's own, if
        the cell has just one.
    weight : float
        A plain factor on the synapse.

    Examples
    --------
    >>> import tcnet
    >>> background = tcnet.PoissonBackground(1000, "5 Hz", synapse="exponential", weight=0.5)
    >>> len(tcnet.simulate("lif", background).spiketrains[0]) > 0
    True
    """

    sources: int
    rate: QuantityLike
    frozen: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.sources, "The number of sources", 1)
        self._quantity("rate", "Hz", "nonnegative")


def rate_count(train: Train) -> int:
    """How many rates a train has, which is 1 unless it has one for each source."""
    return len(train.rate) if isinstance(train, Poisson) and isinstance(train.rate, Rates) else 1


def for_cells(train: Train, cells: np.ndarray, size: int) -> Train:
    """The train for `cells` of a population, with any rates in the places of their cells."""
    if not isinstance(train, Poisson) or (count := rate_count(train)) == 1:
        return train
    if count != len(cells) or count != len(np.unique(cells)):
        raise TcnetError(
            f"The Poisson train has {count} rates, but it is for {len(np.unique(cells))} sources "
            "or cells. Give one rate, or one for each. For a rate that varies in time, give "
            "RecordedCurrent(rates, sampling_period)."
        )
    rates = np.zeros(size)
    rates[cells] = cast(Rates, train.rate)
    return replace(train, rate=rates.view(Rates))


def as_stimuli(inputs: Inputs) -> list[Stimulus]:
    """The stimuli that a user's inputs stand for, in a flat list."""
    return [
        item if isinstance(item, Stimulus) else _from_brian2(item) for item in flattened(inputs)
    ]


def _from_brian2(given: "brian2.PoissonInput") -> PoissonBackground:
    """The background that a `PoissonInput` stands for, with its weight in a delta synapse."""
    # Brian2 has no public name for it.
    weight = given._weight  # noqa: SLF001
    if isinstance(weight, str):
        raise TcnetError("Give the PoissonInput its weight as a quantity, not as code.")
    values = {"efficacy": as_value(weight, "The PoissonInput's weight")}
    delta = mechanism_from(definition_of(load_synapse("delta")).file_with("parameters", values))
    sources = int(given.N) if float(given.N).is_integer() else given.N
    return PoissonBackground(sources, given.rate, synapse=delta, onto=given.target_var)


def cells_reached(given: object, cells: np.ndarray, size: int) -> np.ndarray:
    """Which of `cells` an input reaches: fewer, if it is a `PoissonInput` on a subgroup."""
    group = getattr(given, "_group", None)
    if group is None or type(group).__name__ != "Subgroup" or len(group) == len(cells):
        return cells
    if len(cells) < size or group.stop > size:
        raise TcnetError(
            f"The PoissonInput is for cells {group.start} to {group.stop - 1}, which does not fit "
            f"the {len(cells)} cells here. Make it for the whole group, and choose with cells=."
        )
    return np.arange(group.start, group.stop)


def train_of(group: "brian2.PoissonGroup") -> Poisson:
    """The train that each source of a `PoissonGroup` fires, at the rates that it has now."""
    # Brian2 has no public name for a rate that was given as code.
    if isinstance(code := group._rates, str):  # noqa: SLF001
        try:
            return Poisson(code)
        except TcnetError:
            raise TcnetError(
                f"The PoissonGroup's rate is code, {code!r}. Use tcnet.Poisson, whose rate may be "
                "a waveform or a TimedArray."
            ) from None
    try:
        rates = np.atleast_1d(group.variables["rates"].get_value())
    except NotImplementedError:
        raise TcnetError(
            "The PoissonGroup's rates are not known before Brian2 runs it. Use tcnet.Poisson."
        ) from None
    if len(np.unique(rates)) > 1:
        return Poisson(group.rates[:])
    return Poisson(f"{float(rates[0])!r} Hz")
