"""Equilibria and their stability, for one set of parameter values or for many at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tcnet.analysis.dynamics import MILLI, Dynamics, ModelLike, solve_or_nan, stack_last_axis
from tcnet.model.equations.symbolic import names_of
from tcnet.model.starting_state import State
from tcnet.units import QuantityLike

_SEARCHED_VOLTAGES = np.linspace(-0.15, 0.1, 2501)
_RANDOM_STARTS, _NEWTON_STEPS = 64, 60
# Parameter values solved together, which bounds the memory.
_CHUNK = 128


@dataclass(frozen=True)
class Equilibrium:
    """A state in which a model does not change.

    Attributes
    ----------
    state : dict
        The value of each variable.
    units : dict
        The unit of each of those values.
    eigenvalues : numpy.ndarray
        Those of the Jacobian, in 1/ms. The one with the largest real part comes first.
    """

    state: dict[str, float]
    units: dict[str, str]
    eigenvalues: np.ndarray

    @property
    def unstable_directions(self) -> int:
        """The number of eigenvalues with a positive real part."""
        return int((self.eigenvalues.real > 0).sum())

    @property
    def stable(self) -> bool:
        """Whether every small disturbance dies away."""
        return bool(self.eigenvalues[0].real < -1e-13 * np.abs(self.eigenvalues).max())

    @property
    def kind(self) -> str:
        """A stable or unstable node or focus, a saddle, or marginal, as in ``"stable focus"``.

        A node of two variables whose eigenvalues coincide is called degenerate.
        """
        values, size = self.eigenvalues, np.abs(self.eigenvalues).max()
        if not self.stable and values[0].real <= 1e-13 * size:
            return "marginal"
        stability = "stable" if self.stable else "unstable"
        # Rounding splits a double eigenvalue by its square root.
        if len(values) == 2 and abs(values[0] - values[1]) < 1e-6 * size:
            return f"{stability} degenerate node"
        deciding = values if self.stable else values[:1]
        if (np.abs(deciding.imag) > 1e-6 * np.abs(deciding)).any():
            return f"{stability} focus"
        return "saddle" if not self.stable and values[-1].real < 0 else f"{stability} node"


def equilibria(model: ModelLike) -> list[Equilibrium]:
    """Find the states in which a model does not change, and their stability.

    A cell is searched from −150 to 100 mV, and only below the threshold if it has a reset. A model
    with no voltage is searched by Newton's method from 64 starting points, which can miss some
    equilibria.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.

    Returns
    -------
    list of Equilibrium
        In rising order of the voltage, or else of the first variable. The list may be empty. Each
        has its ``state`` with the ``units`` of that, and its ``eigenvalues`` in 1/ms. ``stable``
        says whether it is, and ``kind`` names it, as in ``"stable focus"`` or ``"saddle"``.

    Examples
    --------
    >>> import tcnet
    >>> (rest,) = tcnet.analysis.equilibria("hodgkin_huxley")
    >>> rest.kind, round(rest.state["v"]), rest.units["v"]
    ('stable focus', -65, 'mV')
    """
    return find_equilibria(Dynamics(model), {})[0]


def stability_map(model: ModelLike, vary: Mapping[str, QuantityLike]) -> np.ndarray:
    """Find the ``equilibria`` of a model at each point of a grid of parameter values.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    vary : dict
        A list of quantities for each parameter. All combinations are taken.

    Returns
    -------
    numpy.ndarray
        An array with one axis for each parameter, in the order of ``vary``. Each entry is a list of
        equilibria.

    Examples
    --------
    >>> import tcnet
    >>> grid = tcnet.analysis.stability_map("hodgkin_huxley", {"I_app": ["0 uA/cm2", "20 uA/cm2"]})
    >>> [found[0].stable for found in grid]
    [True, False]
    """
    dynamics = Dynamics(model)
    axes = np.meshgrid(*(dynamics.samples(*item) for item in vary.items()), indexing="ij")
    found = find_equilibria(dynamics, {n: axis.ravel() for n, axis in zip(vary, axes, strict=True)})
    return np.fromiter(found, object).reshape(axes[0].shape if axes else ())


def find_equilibria(
    dynamics: Dynamics, changes: Mapping[str, np.ndarray]
) -> list[list[Equilibrium]]:
    """The equilibria for each position in the arrays of parameter values."""
    dynamics.require_autonomous()
    count = max(map(len, changes.values()), default=1)
    found: list[list[Equilibrium]] = [[] for _ in range(count)]
    for first in range(0, count if dynamics.variables else 0, _CHUNK):
        chunk = {name: values[first : first + _CHUNK] for name, values in changes.items()}
        owners, x = _seeds(dynamics, chunk, min(_CHUNK, count - first))
        values = {name: values[owners] for name, values in chunk.items()}
        for owner, point in _distinct(dynamics, owners, _newton(dynamics, x, values), values):
            found[first + owner].append(point)
    return found


def eigenvalues_of(jacobian: np.ndarray) -> np.ndarray:
    """As in an `Equilibrium`, from a Jacobian in SI units."""
    return np.sort(np.linalg.eigvals(jacobian * MILLI).astype(complex))[::-1]


def _scales(dynamics: Dynamics) -> np.ndarray:
    return np.array([dynamics.unit(name).scale for name in dynamics.variables])


def _seeds(
    dynamics: Dynamics, changes: Mapping[str, np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's method starts: the position in `changes` of each start, and its state."""
    if not dynamics.potentials:
        return _random_seeds(dynamics, changes, count)
    # The equilibria are the same whichever potential is the membrane's, so a tie is no obstacle.
    found = [_seeds_along(dynamics, name, changes, count) for name in dynamics.potentials]
    return np.concatenate([owners for owners, _ in found]), np.concatenate([x for _, x in found])


def _seeds_along(
    dynamics: Dynamics, voltage: str, changes: Mapping[str, np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    v = _SEARCHED_VOLTAGES
    columns = {name: x[:, None] for name, x in changes.items()}
    if names_of(*(dynamics.rates[n] for n in dynamics.variables if n != voltage)) & {*changes}:
        state = dynamics.clamped({voltage: v} | columns)
    else:
        state = _clamped_at_searched_voltages(dynamics, voltage) | columns
    rate = np.broadcast_to(dynamics.field(state, [voltage])[..., 0], (count, len(v)))
    left, right = rate[:, :-1], rate[:, 1:]
    owners, k = np.nonzero(((left > 0) & (right <= 0)) | ((left <= 0) & (right > 0)))
    curves = [np.broadcast_to(state[name], rate.shape) for name in dynamics.variables]
    below, above = (stack_last_axis([curve[owners, j] for curve in curves]) for j in (k, k + 1))
    # Near a fold, interpolation would put both seeds on one side of it. The middles never are.
    return owners, (below + above) / 2


@lru_cache(maxsize=4)
def _clamped_at_searched_voltages(dynamics: Dynamics, voltage: str) -> State:
    return dynamics.clamped({voltage: _SEARCHED_VOLTAGES})


def _random_seeds(
    dynamics: Dynamics, changes: Mapping[str, np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    generator, shape = np.random.default_rng(0), (_RANDOM_STARTS, len(dynamics.variables))
    x = generator.choice([-1, 1], shape) * 10 ** generator.uniform(-2, 2, shape) * _scales(dynamics)
    x[0] = [dynamics.start.get(name, 0) for name in dynamics.variables]
    return np.repeat(np.arange(count), len(x)), np.tile(x, (count, 1))


def _newton(dynamics: Dynamics, x: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The root that each row leads to, or NaN."""
    roots, going, floor = np.full_like(x, np.nan), np.arange(len(x)), 1e-12 * _scales(dynamics)
    visited = x.copy()
    for number in range(_NEWTON_STEPS):
        if not going.size:
            break
        if number % 4 == 0:
            visited[going] = x
        state = dict(zip(dynamics.variables, x.T, strict=True))
        state |= {name: value[going] for name, value in values.items()}
        step = solve_or_nan(dynamics.jacobian(state), dynamics.field(state)[..., None])[..., 0]
        with np.errstate(all="ignore"):
            x = x - step
        lost = ~np.isfinite(x).all(-1)
        done = (np.abs(step) <= 1e-9 * np.abs(x) + floor).all(-1) & ~lost
        roots[going[done]] = x[done]
        # Between the pieces of a piecewise-linear field, the method can go round in a circle.
        lost |= np.isclose(x, visited[going], rtol=1e-12, atol=0).all(-1)
        x, going = x[~(done | lost)], going[~(done | lost)]
    return roots


def _distinct(
    dynamics: Dynamics, owners: np.ndarray, roots: np.ndarray, values: Mapping[str, np.ndarray]
) -> list[tuple[int, Equilibrium]]:
    """Each different root below the threshold, with the position of its parameter values."""
    state = dict(zip(dynamics.variables, roots.T, strict=True)) | dict(values)
    jacobians = dynamics.jacobian(state)
    real = np.isfinite(roots).all(-1) & np.isfinite(jacobians).all((-1, -2))
    real &= ~dynamics.beyond_threshold(state)
    lead, floor = dynamics.variables.index(dynamics.voltage or dynamics.variables[0]), 1e-9
    scaled, kept = roots / _scales(dynamics), []
    units = {str(name): dynamics.unit(name).text for name in dynamics.variables}
    for owner in np.unique(owners[real]):
        left = np.flatnonzero(real & (owners == owner))
        left = left[np.argsort(scaled[left, lead])]
        while left.size:
            k = left[0]
            shown = dict(zip(units, (scaled[k] + 0.0).tolist(), strict=True))
            kept.append((int(owner), Equilibrium(shown, units, eigenvalues_of(jacobians[k]))))
            apart = np.abs(scaled[left] - scaled[k]) > 1e-7 * np.abs(scaled[k]) + floor
            left = left[apart.any(-1)]
    return kept
