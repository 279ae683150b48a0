"""Equilibria along a parameter, with the folds and Hopf points at which they change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tcnet.analysis.dynamics import MILLI, Dynamics, ModelLike, NotApplicable, Span
from tcnet.analysis.equilibrium import Equilibrium, find_equilibria
from tcnet.errors import whole_number

FOLD, HOPF, THRESHOLD, SWITCH = "fold", "hopf", "threshold", "switch"
# Each round cuts a step between samples in this many parts.
_PARTS, _ROUNDS = 16, 5

# A parameter's value in SI units, and the equilibria there.
Sample = tuple[float, list[Equilibrium]]


@dataclass(frozen=True)
class Bifurcation:
    """A change in the number or the stability of the equilibria.

    Attributes
    ----------
    kind : str
        ``"fold"``, ``"hopf"``, ``"threshold"`` where an equilibrium meets the threshold of a reset,
        or ``"switch"`` where stability changes otherwise, as at the break of a piecewise function.
    value : float
        The value of the parameter, in the unit of the diagram.
    state : dict
        The value of each variable there.
    frequency_hz : float
        The frequency of the oscillation at a Hopf point. It is NaN for the other kinds.
    """

    kind: str
    value: float
    state: dict[str, float] = field(repr=False)
    frequency_hz: float = math.nan


@dataclass(frozen=True)
class Bifurcations:
    """The equilibria of a model along one parameter.

    Attributes
    ----------
    parameter, unit : str
        The name of the parameter, and its unit.
    points : list of Bifurcation
        The changes that were found.
    variable : str
        The variable to draw: the voltage, or else the first.
    values : numpy.ndarray
        The evenly spaced values of the parameter.
    equilibria : list of list of Equilibrium
        The equilibria at each of those values.
    """

    parameter: str
    unit: str
    points: list[Bifurcation]
    # The one to draw: the voltage, or else the first.
    variable: str
    values: np.ndarray = field(repr=False)
    equilibria: list[list[Equilibrium]] = field(repr=False)


def bifurcations(
    model: ModelLike, parameter: str, span: Span, *, samples: int = 301
) -> Bifurcations:
    """Follow a model's equilibria along one parameter, and find where they change.

    All equilibria are found at evenly spaced values. Each change in their number or stability
    between two values is then narrowed down. Changes that undo each other between two values are
    missed.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    parameter : str
        The name of the parameter, such as ``"I_app"``.
    span : str or pair of quantities
        Its lowest and highest value, such as ``"0:200"``. A bare number in text takes the unit of
        the model file.
    samples : int
        The number of evenly spaced values.

    Returns
    -------
    Bifurcations
        It has the ``equilibria`` at each of the ``values``, which are in ``unit``. Its ``points``
        are the changes, each with its ``value``, ``state`` and ``kind``. The kind is ``"fold"``,
        ``"hopf"``, ``"threshold"`` where an equilibrium meets the threshold of a reset, or
        ``"switch"`` for any other change of stability.

    Raises
    ------
    TcnetError
        If there is no equilibrium anywhere in the range.

    Examples
    --------
    >>> import tcnet
    >>> diagram = tcnet.analysis.bifurcations("hodgkin_huxley", "I_app", "0:20", samples=11)
    >>> [(point.kind, round(point.value, 1)) for point in diagram.points], diagram.unit
    ([('hopf', 9.8)], 'uA/cm2')
    """
    dynamics = Dynamics(model)
    dynamics.check_parameter(parameter)
    values = np.linspace(
        *dynamics.span(parameter, span), whole_number(samples, "samples", 2, 100_000)
    )
    found, unit = _sample(dynamics, parameter, values), dynamics.unit(parameter)
    if not any(points for _, points in found):
        raise NotApplicable(
            f"No equilibrium of {dynamics.name} was found for {parameter} from "
            f"{values[0] / unit.scale:g} to {values[-1] / unit.scale:g} {unit.text}".rstrip()
            + "."
        )
    changes = (
        _classify(dynamics, parameter, *pair) for pair in _changes(dynamics, parameter, found)
    )
    points = [change[0] for change in changes if change]
    lead = str(dynamics.voltage or dynamics.variables[0])
    branches = [points for _, points in found]
    return Bifurcations(parameter, unit.text, points, lead, values / unit.scale, branches)


def end_of_rest(dynamics: Dynamics, currents: np.ndarray) -> tuple[float, str | None]:
    """The current, in SI units, at which the lowest equilibrium stops being stable, and how.

    It is −inf if that equilibrium is stable at none of the currents, and inf if it stays so.
    """
    name = dynamics.current
    found = _sample(dynamics, name, currents)
    resting = [k for k, (_, points) in enumerate(found) if points and points[0].stable]
    if not resting:
        return -math.inf, None
    for before, after in _changes(dynamics, name, found[resting[0] :]):
        change = _classify(dynamics, name, before, after)
        if change and change[1] and before[1] and before[1][0].stable:
            return (before[0] + after[0]) / 2, change[0].kind
    return math.inf, None


def _sample(dynamics: Dynamics, parameter: str, values: np.ndarray) -> list[Sample]:
    return list(zip(values.tolist(), find_equilibria(dynamics, {parameter: values}), strict=True))


def _changes(
    dynamics: Dynamics, parameter: str, samples: list[Sample], rounds: int = _ROUNDS
) -> Iterator[tuple[Sample, Sample]]:
    """Close pairs of samples that differ in the number or stability of their equilibria."""
    for before, after in pairwise(samples):
        if _signature(before) == _signature(after):
            continue
        if not rounds:
            yield before, after
            continue
        inside = _sample(dynamics, parameter, np.linspace(before[0], after[0], _PARTS + 1)[1:-1])
        yield from _changes(dynamics, parameter, [before, *inside, after], rounds - 1)


def _signature(sample: Sample) -> list[int]:
    return [point.unstable_directions for point in sample[1]]


def _classify(
    dynamics: Dynamics, parameter: str, before: Sample, after: Sample
) -> tuple[Bifurcation, bool] | None:
    """What happens between two close samples, and whether it befalls the lowest equilibrium."""
    value = (before[0] + after[0]) / 2 / dynamics.unit(parameter).scale
    fewer, more = sorted((before[1], after[1]), key=len)
    if len(fewer) == len(more):
        k = int(np.argmax(np.not_equal(_signature(before), _signature(after))))
        rates = more[k].eigenvalues
        nearest = rates[np.argmin(np.abs(rates.real) / (np.abs(rates) + 1e-300))]
        if abs(nearest.real) < 1e-3 * abs(nearest.imag):
            frequency = abs(nearest.imag) / (2 * math.pi * MILLI)
            return Bifurcation(HOPF, value, more[k].state, float(frequency)), k == 0
        return Bifurcation(SWITCH, value, more[k].state), k == 0
    alone = list(range(len(more)))
    for point in fewer:
        gaps = {k: math.dist(point.state.values(), more[k].state.values()) for k in alone}
        alone.remove(min(gaps, key=gaps.__getitem__))
    state = {name: float(np.mean([more[k].state[name] for k in alone])) for name in more[0].state}
    lowest = 0 in alone and more is before[1]
    if len(alone) > 1:
        return Bifurcation(FOLD, value, state), lowest
    # A lone one has met the threshold, left the voltages searched, or gone to infinity.
    if dynamics.system.resets and all(state[name] > -149 for name in dynamics.potentials):
        return Bifurcation(THRESHOLD, value, state), lowest
    return None
