"""Phase planes: nullclines, equilibria and trajectories of any two variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from contourpy import contour_generator
from scipy.integrate import solve_ivp

from tcnet.analysis.dynamics import MILLI, Dynamics, ModelLike, Span, solve_or_nan
from tcnet.analysis.equilibrium import Equilibrium, eigenvalues_of, find_equilibria
from tcnet.errors import DivergenceError, TcnetError, unknown, whole_number
from tcnet.inputs.draws import Draw, draw_spikes
from tcnet.inputs.stimulus import si
from tcnet.inputs.trains import Train
from tcnet.model.equations.symbolic import symbolic
from tcnet.model.starting_state import State
from tcnet.units import QuantityLike, positive_si

_MOST_RESETS = 10_000


@dataclass(frozen=True)
class Trajectory:
    """A path through a plane, in the plane's units. A jump is two points at one time."""

    t_ms: np.ndarray
    x: np.ndarray
    y: np.ndarray


@dataclass(frozen=True)
class PhasePlane:
    """The nullclines, the flow and the equilibria in the plane of two variables.

    Attributes
    ----------
    names, units : pair of str
        The variables along x and along y, and their units.
    equilibria : list of Equilibrium
        Those that are in view, each with the two eigenvalues of the plane.
    nullclines : dict
        For each variable, the pieces of the curve on which it does not change. A piece is an array
        of (x, y) rows.
    x, y : numpy.ndarray
        The points of the grid along each axis.
    flow : numpy.ndarray
        The rates of change of the two variables, per ms. Its axes are y, x and the variable.
    """

    names: tuple[str, str]
    units: tuple[str, str]
    equilibria: list[Equilibrium]
    nullclines: dict[str, list[np.ndarray]] = field(repr=False)
    x: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    flow: np.ndarray = field(repr=False)
    _dynamics: Dynamics = field(repr=False)

    def trajectory(
        self,
        start: tuple[QuantityLike, QuantityLike],
        duration: QuantityLike,
        spikes: Train | None = None,
    ) -> Trajectory:
        """Follow the flow of the plane from a point, with the reset but no refractory period.

        Parameters
        ----------
        start : pair of quantities
            The starting values of the two variables.
        duration : quantity
            For how long to follow it.
        spikes : spike train, optional
            Input spikes, such as a ``PeriodicTrain``. They act through the model's ``on_spike``.

        Returns
        -------
        Trajectory
            The times ``t_ms``, and the values ``x`` and ``y`` in the units of the plane.
        """
        dynamics, stop = self._dynamics, positive_si(duration, "ms", "The duration")
        if isinstance(start, str) or not np.iterable(start) or len(start) != 2:
            raise TcnetError(f"The start is one value each of {' and '.join(self.names)}.")
        point = np.array([dynamics.in_si(*item) for item in zip(self.names, start, strict=True)])
        arrivals, weight = np.empty(0), 0.0
        if spikes is not None:
            if not isinstance(spikes, Train) or len(dynamics.system.ports) != 1:
                raise TcnetError("Forcing needs a spike train, and a model with one `on_spike`.")
            arrivals, weight = draw_spikes(spikes, Draw(stop, name="input")), si(spikes.weight)
        pieces = [np.array([[0.0, *point]])]
        for k, (begin, end) in enumerate(pairwise([0.0, *arrivals, stop])):
            if k:
                point = self._jumped([dynamics.system.ports[0][1]], point, weight=weight)
            pieces += self._flow_from(point, begin, end)
            point = pieces[-1][-1, 1:]
        scales = [MILLI, *(dynamics.unit(name).scale for name in self.names)]
        return Trajectory(*(np.concatenate(pieces) / scales).T)

    def _state(self, point: np.ndarray) -> State:
        return self._dynamics.clamped(dict(zip(self.names, point, strict=True)))

    def _jumped(self, statements: Iterable[str], point: np.ndarray, **more: float) -> np.ndarray:
        model = symbolic(self._dynamics.system)
        effects = model.effects(statements, "")
        values = [effects.get(name, model.of(name)) for name in self.names]
        return self._dynamics.evaluate(values, self._state(point) | more)

    def _flow_from(self, point: np.ndarray, begin: float, end: float) -> list[np.ndarray]:
        """Rows of (t, x, y), in one array for each stretch between resets."""
        dynamics, system = self._dynamics, self._dynamics.system
        margin = symbolic(system).margin(system.threshold or "0")

        def spike(_: float, at: np.ndarray) -> float:
            return float(dynamics.evaluate([margin], self._state(at))[0])

        spike.terminal, spike.direction = True, 1  # type: ignore[attr-defined]
        pieces: list[np.ndarray] = []
        while len(pieces) < _MOST_RESETS:
            if system.resets and (pieces or spike(begin, point) > 0):
                point = self._jumped(system.resets, point)
            path = solve_ivp(
                lambda _, at: dynamics.field(self._state(at), self.names),
                (begin, end),
                point,
                method="LSODA",
                rtol=1e-8,
                events=spike if system.resets else None,
                atol=[1e-10 * dynamics.unit(name).scale for name in self.names],
            )
            if not (path.success and np.isfinite(path.y).all()):
                break
            pieces.append(np.vstack([path.t, path.y]).T)
            if path.status == 0:
                return pieces
            begin, point = path.t[-1], path.y[:, -1]
        raise DivergenceError(
            f"The trajectory of {dynamics.name} diverged, or was reset without end, after "
            f"{begin / MILLI:g} ms. Choose another start or a shorter duration."
        )


def phase_plane(
    model: ModelLike,
    ranges: Mapping[str, Span],
    *,
    hold: Mapping[str, QuantityLike] = {},
    others: str = "steady",
    points: int = 201,
) -> PhasePlane:
    """Compute the nullclines, the flow and the equilibria in the plane of two variables.

    Parameters
    ----------
    model : Model, str or path
        A model, or its name in the catalogue, or its file.
    ranges : dict
        The range of each of the two variables, such as ``{"v": "-80:40", "n": "0:1"}``. The first
        lies along x. A range can also be a pair of quantities.
    hold : dict
        Other variables to fix, each at the value given.
    others : {"steady", "fixed"}
        Whether the remaining variables are at their steady state for each point of the plane, or
        stay at their starting values.
    points : int
        The number of grid points along each axis.

    Returns
    -------
    PhasePlane
        It has the ``nullclines`` of each variable, the ``flow`` on the grid, and the ``equilibria``
        that are in view. Its method ``trajectory`` follows the flow from a point.

    See Also
    --------
    tcnet.plots.plot_phase_plane : Draw the result.

    Examples
    --------
    >>> import tcnet
    >>> ranges = {"v": "-80:55", "n": "0:1"}
    >>> plane = tcnet.analysis.phase_plane("hodgkin_huxley", ranges, hold={"h": 0.45}, points=41)
    >>> [point.stable for point in plane.equilibria]
    [True, False, True]
    """
    if not isinstance(ranges, Mapping) or len(ranges) != 2 or ranges.keys() & hold.keys():
        raise TcnetError(
            "Give the ranges of two variables that are not held, as in {'v': '-80:40', 'n': '0:1'}."
        )
    if others not in ("steady", "fixed"):
        raise unknown("choice for others", str(others), ("steady", "fixed"))
    first, second = names = tuple(ranges)
    dynamics = Dynamics(model, hold, keep=names)
    if others == "fixed":
        dynamics = dynamics.with_only(names)
    if missing := set(names) - set(dynamics.variables):
        raise TcnetError(f"{missing.pop()} never changes, so it spans no plane. Choose another.")
    count = whole_number(points, "points", 2, 10_000)
    x, y = (np.linspace(*dynamics.span(name, ranges[name]), count) for name in names)
    x_unit, y_unit = map(dynamics.unit, names)
    rates = dynamics.field(dynamics.clamped({first: x, second: y[:, None]}), names)
    flow = rates * MILLI / [x_unit.scale, y_unit.scale]
    x, y = x / x_unit.scale, y / y_unit.scale
    nullclines = {name: _zero_contours(x, y, flow[..., k]) for k, name in enumerate(names)}
    in_view = [
        _seen_in_plane(dynamics, names, point)
        for point in find_equilibria(dynamics, {})[0]
        if x[0] <= point.state[first] <= x[-1] and y[0] <= point.state[second] <= y[-1]
    ]
    units = x_unit.text, y_unit.text
    return PhasePlane((first, second), units, in_view, nullclines, x, y, flow, dynamics)


def _zero_contours(x: np.ndarray, y: np.ndarray, rate: np.ndarray) -> list[np.ndarray]:
    lines = contour_generator(x, y, np.ma.masked_invalid(rate)).lines(0)
    return [np.asarray(line) for line in lines]


def _seen_in_plane(dynamics: Dynamics, names: tuple[str, ...], point: Equilibrium) -> Equilibrium:
    """With the other variables following at once, the Jacobian is a Schur complement."""
    state = {name: x * dynamics.unit(name).scale for name, x in point.state.items()}
    full = dynamics.jacobian(state)
    own = [dynamics.variables.index(name) for name in names]
    rest = [k for k in range(len(full)) if k not in own]
    reduced = full[np.ix_(own, own)]
    if rest:
        following = solve_or_nan(full[np.ix_(rest, rest)], full[np.ix_(rest, own)])
        reduced = reduced - full[np.ix_(own, rest)] @ following
    return replace(point, eigenvalues=eigenvalues_of(reduced))
