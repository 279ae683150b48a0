"""Short-term plasticity: how a synapse answers each pulse of a regular train."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from tcnet.analysis.dynamics import Dynamics, ModelLike, NotApplicable, as_model, derivatives
from tcnet.analysis.noise_free import without_noise
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.errors import TcnetError, whole_number
from tcnet.inputs import PeriodicTrain
from tcnet.model import Mechanism, Model, definition_of, load_synapse
from tcnet.model.equations.parsing import assignments
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.units import QuantityLike, Value, positive_si, to_si_array

TOLERANCE = 1e-4
_LONGEST_STEP, _STEPS_PER_SAMPLE = 25e-6, 2
# Samples held at once, which bounds the memory of a map.
_MOST_SAMPLES = 5e6


@dataclass(frozen=True)
class Plasticity:
    """How a synapse answers the pulses of a regular train.

    Attributes
    ----------
    amplitudes : numpy.ndarray
        The size of the response to each pulse.
    bits : tuple of int
        For each pulse after the first, 1 if its response is larger than the one before.
    index : float
        The binary fraction of those bits. It is near 0 for depression, and near 1 for facilitation.
    paired_pulse_ratio, steady_state_ratio : float
        The second amplitude and the last one, each over the first.
    kind : str
        ``"facilitating"``, ``"depressing"``, ``"biphasic"`` for a rise and then a fall, ``"mixed"``
        for any other sequence of both, or ``"constant"``.
    """

    amplitudes: np.ndarray
    bits: tuple[int, ...]
    index: float
    paired_pulse_ratio: float
    steady_state_ratio: float
    kind: str


def binary_index(amplitudes: Sequence[float], tolerance: float = TOLERANCE) -> Plasticity:
    """Tell from a series of response amplitudes whether a synapse facilitates or depresses.

    Each amplitude after the first gives a bit, which is 1 if it exceeds the one before. The index
    is the binary fraction of these bits: the first counts 1/2, the second 1/4, and so on (García
    Medina 2019). It is near 0 for depression, and near 1 for facilitation.

    Parameters
    ----------
    amplitudes : list of float
        The size of the response to each pulse, in any one unit. Give two or more, none below 0.
    tolerance : float
        The share by which an amplitude must differ from the last to count as a rise or a fall.

    Returns
    -------
    Plasticity
        It has the ``amplitudes``, their ``bits`` and the ``index``. ``paired_pulse_ratio`` is the
        second amplitude over the first, and ``steady_state_ratio`` the last over the first.
        ``kind`` is ``"facilitating"``, ``"depressing"``, ``"biphasic"`` for a rise and then a fall,
        ``"mixed"`` or ``"constant"``.

    Examples
    --------
    >>> import tcnet
    >>> found = tcnet.analysis.binary_index([1.0, 1.3, 1.4, 1.2])
    >>> found.bits, found.index, found.kind
    ((1, 1, 0), 0.75, 'biphasic')
    """
    sizes = np.asarray(amplitudes, float)
    if sizes.ndim != 1 or len(sizes) < 2 or not (np.isfinite(sizes) & (sizes >= 0)).all():
        raise TcnetError("Give two or more amplitudes, each finite and none below zero.")
    margin = positive_si(tolerance, "", "The tolerance", or_zero=True) * sizes[:-1]
    rises, falls = np.diff(sizes) > margin, np.diff(sizes) < -margin
    if rises.any() and falls.any():
        kind = "biphasic" if np.flatnonzero(rises)[-1] < np.argmax(falls) else "mixed"
    else:
        kind = "facilitating" if rises.any() else "depressing" if falls.any() else "constant"
    index = float(rises @ 0.5 ** np.arange(1, len(sizes)))
    second, last = (sizes[[1, -1]] / sizes[0]).tolist() if sizes[0] else (math.nan, math.nan)
    return Plasticity(sizes, tuple(map(int, rises)), index, second, last, kind)


def plasticity(
    synapse: ModelLike,
    rate: QuantityLike = "20 Hz",
    *,
    pulses: int = 10,
    response: str | None = None,
    tolerance: float = TOLERANCE,
) -> Plasticity:
    """Drive a synapse with a regular train, and tell whether it facilitates or depresses.

    The synapse begins at its starting state. The amplitude of a response is the range of the
    measured variable from one pulse to the next.

    Parameters
    ----------
    synapse : Mechanism, Model, str or path
        A synapse that has one ``on_spike`` rule, or its name in the catalogue, or its file.
    rate : quantity
        The rate of the train.
    pulses : int
        The number of spikes in the train, at least 2.
    response : str, optional
        The variable to measure. By default it is the one that carries the synapse's current.
    tolerance : float
        The share by which an amplitude must differ from the last to count as a rise or a fall.

    Returns
    -------
    Plasticity
        The ``amplitudes`` in SI units, with the ``index``, ``kind`` and ratios that
        ``binary_index`` gives for them.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.analysis.plasticity("stp_facilitating", "20 Hz").kind
    'facilitating'
    """
    vary = {"rate": [rate]}
    return plasticity_map(synapse, vary, pulses=pulses, response=response, tolerance=tolerance)[0]


def plasticity_map(
    synapse: ModelLike,
    vary: Mapping[str, QuantityLike],
    *,
    rate: QuantityLike = "20 Hz",
    pulses: int = 10,
    response: str | None = None,
    tolerance: float = TOLERANCE,
) -> np.ndarray:
    """Measure the ``plasticity`` of a synapse at each point of a grid of parameter values.

    Parameters
    ----------
    synapse : Mechanism, Model, str or path
        A synapse that has one ``on_spike`` rule, or its name in the catalogue, or its file.
    vary : dict
        A list of quantities for each parameter, or for ``"rate"``. All combinations are run.
    rate : quantity
        The rate of the train, unless it is varied.
    pulses : int
        The number of spikes in the train, at least 2.
    response : str, optional
        The variable to measure. By default it is the one that carries the synapse's current.
    tolerance : float
        The share by which an amplitude must differ from the last to count as a rise or a fall.

    Returns
    -------
    numpy.ndarray
        An array with one axis for each entry of ``vary``, in that order. Each entry is what
        ``plasticity`` returns.

    Examples
    --------
    >>> import tcnet
    >>> grid = tcnet.analysis.plasticity_map("stp_facilitating", {"rate": ["10 Hz", "20 Hz"]})
    >>> [found.paired_pulse_ratio > 1 for found in grid]
    [True, True]
    """
    model, count = as_model(synapse), whole_number(pulses, "pulses", 2, 100_000)
    dynamics = Dynamics(model)
    _on_spike_rule(dynamics)
    response = response or _default_response(synapse)
    axes = {
        name: to_si_array(given, "Hz", name).ravel()
        if name == "rate"
        else dynamics.samples(name, given)
        for name, given in vary.items()
    }
    simulations = []
    for values in product(*axes.values()):
        point = dict(zip(axes, map(float, values), strict=True))
        hertz = f"{point.pop('rate')!r} Hz" if "rate" in point else rate
        changed = model.replace(**{k: Value(x, dynamics.unit(k)) for k, x in point.items()})
        frequency = positive_si(hertz, "Hz", "rate")
        simulations.append(
            _pulse_train_simulation(without_noise(changed), frequency, count, response)
        )
    results = []
    samples = max((each.duration / each.record_dt for each in simulations), default=1)
    chunk = max(1, int(_MOST_SAMPLES / samples))
    for first in range(0, len(simulations), chunk):
        trials = [Trial(simulation) for simulation in simulations[first : first + chunk]]
        for outcome in run_trials(trials):
            trace = outcome.check().traces[0][:, 0]
            each = (len(trace) - 1) // count
            spans = np.lib.stride_tricks.sliding_window_view(trace, each + 1)[::each]
            results.append(binary_index(np.ptp(spans[:count], axis=1), tolerance))
    return np.fromiter(results, object).reshape([len(axis) for axis in axes.values()])


def pulse_peaks(
    synapse: ModelLike, variable: str, rate: QuantityLike = "20 Hz", *, pulses: int = 10
) -> np.ndarray:
    """Compute a variable of a synapse just after each pulse of a train, without simulating.

    The variable must jump by a constant k at each spike, and decay to its resting value with a time
    constant τ. After n pulses it then lies ``k*(1 - a**n)/(1 - a)`` above rest, where
    ``a = exp(-1/(rate*τ))``. The constants are read from the equations.

    Parameters
    ----------
    synapse : Mechanism, Model, str or path
        A synapse that has one ``on_spike`` rule, or its name in the catalogue, or its file.
    variable : str
        The name of the variable, such as the calcium ``"c"`` of the synapse ``"stp"``.
    rate : quantity
        The rate of the train.
    pulses : int
        The number of spikes in the train.

    Returns
    -------
    numpy.ndarray
        The value after each pulse, in the model's unit for that variable.

    Raises
    ------
    TcnetError
        If the variable does not simply jump and decay.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.analysis.pulse_peaks("exponential", "s", "200 Hz", pulses=3).round(2).tolist()
    [1.0, 1.37, 1.5]
    """
    dynamics = Dynamics(synapse, keep=[variable])
    model, decay = symbolic(dynamics.system), dynamics.rates[variable]
    jump = model.effects([_on_spike_rule(dynamics)], "").get(variable, 0) - model.of(variable)
    (slope,) = derivatives((decay,), (variable,))
    changing = {*dynamics.rates, "t"}
    if names_of(decay) & changing != {variable} or names_of(slope, jump) & changing:
        raise NotApplicable(
            f"{variable} does not simply jump by a constant and decay, so it has no closed form. "
            "Simulate it with a PeriodicTrain."
        )
    inflow, slope, k = dynamics.evaluate([decay, slope, jump], {variable: 0.0, "weight": 1.0})
    exponent = slope / positive_si(rate, "Hz", "rate")
    after = np.arange(1, whole_number(pulses, "pulses", 1, 100_000) + 1)
    peaks = -inflow / slope + k * np.expm1(exponent * after) / np.expm1(exponent)
    return peaks / dynamics.unit(variable).scale


def _on_spike_rule(dynamics: Dynamics) -> str:
    if len(ports := dynamics.system.ports) != 1:
        raise NotApplicable(
            f"{dynamics.name} has {len(ports) or 'no'} rules for an arriving spike. "
            "Give a synapse with one `on_spike`, such as stp."
        )
    return ports[0][1]


def _default_response(synapse: ModelLike) -> str:
    """The variable that a synapse sums, or else the end of its cascade, which no other reads."""
    if not isinstance(synapse, Model | Mechanism):
        synapse = load_synapse(synapse)
    definition = definition_of(synapse)
    rates = symbolic(definition_of(as_model(synapse)).system).rates
    unread = [x for x in rates if not any(x in names_of(rates[y]) for y in rates if y != x)]
    jumping = {x for _, code in definition.system.ports for x, _ in assignments(code)}
    jumping &= {*definition.system.stored}
    # Where several variables jump, the cascade runs through the jumps and not the rates.
    ends = definition.file.get("summed") or (unread if len(jumping) == 1 else [])
    if len(ends) != 1:
        raise TcnetError(f"Name the variable to measure with response=, among {', '.join(rates)}.")
    return str(ends[0])


def _pulse_train_simulation(model: Model, rate: float, pulses: int, response: str) -> Simulation:
    # Whole samples to a period, or their drift against the pulses would flip bits.
    sample = 1 / rate / math.ceil(round(1 / rate / _LONGEST_STEP / _STEPS_PER_SAMPLE, 6))
    return Simulation.of(
        model,
        PeriodicTrain(f"{rate!r} Hz", count=pulses),
        duration=f"{pulses / rate + sample!r} s",
        dt=f"{sample / _STEPS_PER_SAMPLE!r} s",
        record=response,
        record_dt=f"{sample!r} s",
        precision="double",
    )
