"""A batch's gap junctions, as the fields of the object in `cpp/junctions.h`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Symbol

from tcnet.engine.run.batches import Batch
from tcnet.engine.run.links import Fields, joined
from tcnet.errors import TcnetError, option, warn
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.network.junctions import Junction, junctions_of
from tcnet.network.synapses import SOURCE_VOLTAGE
from tcnet.units import DIMENSIONLESS, Numbers

# Limits on a conductance times the step, over the capacitance. The solver's work grows with it.
_MOST_SOLVED = 1000
# Junctions that are not solved for, or that have a negative conductance, lag behind.
_MOST_UNSOLVED = 0.05
_LAG = "are not written as gap_junction is, and lag behind"
# A reset reaches a neighbour only in the next step, and that one may have fired by then.
_MOST_WITH_RESET = 0.02


@dataclass(frozen=True)
class _Projection:
    """The junctions from one group to another. The arrays have an entry for each junction."""

    source: str
    target: str
    # The name of their sum in the target.
    into: str
    pre: np.ndarray
    post: np.ndarray
    weight: np.ndarray
    # The conductance times the step, over the target's capacitance.
    strength: np.ndarray


@dataclass(frozen=True)
class _Clusters:
    """The cells as the runtime's nodes, numbered so that each set of joined cells lies together."""

    # For each group, the node of each of its cells.
    nodes: dict[str, np.ndarray]
    # For each node, its cluster.
    of_node: np.ndarray
    count: int


class GapJunctions:
    """The summations of a batch that are gap junctions.

    `values` has each group's parameters and starting values. `replaced` numbers the summations
    that the runtime must leave out.
    """

    def __init__(self, batch: Batch, values: Mapping[str, Mapping[str, Numbers]]) -> None:
        self.batch, self.values, self.circuit = batch, values, batch.simulation.circuit
        self.replaced: set[int] = set()
        self._projections: list[_Projection] = []
        for junction in junctions_of(self.circuit):
            self._add(junction)
        for number, link in enumerate(self.circuit.summations):
            terminals = self.circuit.groups[link.source]
            if terminals.is_terminal:
                value = symbolic(terminals.system).of(link.variable)
                if value != Symbol(SOURCE_VOLTAGE) and SOURCE_VOLTAGE in names_of(value):
                    self._check_unsolved(number, value.diff(Symbol(SOURCE_VOLTAGE)))

    def fields(self, array: Callable[[str, str], str]) -> Fields:
        """`array` gives the binary's name for a variable of a group."""
        projections, clusters = self._projections, self._clusters()
        nodes, node_count = clusters.nodes, len(clusters.of_node)
        node = np.concatenate([nodes[p.target][p.post] for p in projections])
        strength = np.concatenate([p.strength for p in projections])
        totals = np.bincount(node, np.abs(strength), node_count)
        most = _MOST_SOLVED if np.all(strength >= 0) else _MOST_UNSOLVED
        if not totals.max() <= most:
            advice = self._advice(totals.max(), most)
            raise TcnetError(f"The gap junctions are too strong for this step. {advice}")
        # With this lead, the difference between two cells decays exactly.
        z = np.full(clusters.count, 1e-4)
        np.maximum.at(z, clusters.of_node, 2 * totals)
        lead = -1 / np.expm1(-z) - 1 / z
        order = np.argsort(node, kind="stable")

        def by_node(parts: list[np.ndarray]) -> np.ndarray:
            return np.concatenate(parts)[order]

        indices = {
            "first": np.searchsorted(node[order], np.arange(node_count + 1)),
            "first_of_cluster": np.searchsorted(clusters.of_node, np.arange(clusters.count + 1)),
            "other_end": by_node([nodes[p.source][p.pre] for p in projections]),
            "projection": by_node([np.full(len(p.post), k) for k, p in enumerate(projections)]),
            "cell": by_node([p.post for p in projections]),
        }
        groups = list(self.circuit.groups)
        indices |= {f"nodes.{k}.": nodes.get(name, np.empty(0)) for k, name in enumerate(groups)}
        return {
            **{name: each.astype("i4") for name, each in indices.items()},
            **{f"v.{groups.index(name)}.": array(name, "v") for name in nodes},
            **{f"sum.{k}.": array(p.target, p.into) for k, p in enumerate(projections)},
            "projections": len(projections),
            "weight": by_node([p.weight for p in projections]).astype(float),
            "strength": strength[order],
            "lead": lead,
        }

    def _clusters(self) -> _Clusters:
        """Each cluster is solved by itself, so that a stiff one does not spoil the rest."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        groups = dict.fromkeys(name for p in self._projections for name in (p.source, p.target))
        ends = np.cumsum([self.batch.offsets(name)[-1] for name in groups])
        firsts = dict(zip(groups, [0, *ends[:-1]], strict=True))
        pairs = [(firsts[p.source] + p.pre, firsts[p.target] + p.post) for p in self._projections]
        joins = np.concatenate(pairs, axis=1)
        graph = coo_array((np.ones(joins.shape[1]), joins), shape=(ends[-1], ends[-1]))
        count, cluster = connected_components(graph, directed=False)
        order = np.argsort(cluster, kind="stable")
        nodes = dict(zip(groups, np.split(np.argsort(order), ends[:-1]), strict=True))
        return _Clusters(nodes, cluster[order], count)

    def warn_of_overruled(self, result: Mapping[str, memoryview]) -> None:
        """Warn if a cell fired in the very step in which a neighbour's reset should stop it."""
        steps = np.frombuffer(result.get("junction.0.overruled", b""), "i8")
        has_resets = any(self.circuit.groups[p.source].system.resets for p in self._projections)
        if len(steps) and has_resets:
            simulation = self.batch.simulation
            message = (
                "Two cells that a gap junction joins fired within one step, where the reset of the "
                "first should have held the second back. They may seem more synchronous than they "
                f"are. Check with {option('dt', f'{100 * simulation.dt:.2g}ms')}."
            )
            warn(message)

    def _check_unsolved(self, number: int, slope: sympy.Expr) -> None:
        """Warn of a strong junction that passes on a share of v_source, as a gated one does."""
        link, groups = self.circuit.summations[number], self.circuit.groups
        rates = symbolic(groups[link.target].system).rates
        if SOURCE_VOLTAGE in names_of(slope) or "v" not in rates:
            return
        # A gate that starts shut may open.
        half_open = dict.fromkeys(symbolic(groups[link.source].system).rates, 0.5)
        share = max(
            np.abs(self._value(slope, link.source, state)).max() for state in ({}, half_open)
        )
        _, post, weight = joined(self.batch, [c.summations[number] for c in self.batch.circuits])
        gain = self._value(rates["v"].diff(Symbol(link.into)), link.target, {})
        strength = share * gain[post] * weight * self.batch.simulation.dt
        self._warn(np.bincount(post, np.abs(strength)).max(initial=0), _MOST_UNSOLVED, _LAG)

    def _value(self, value: sympy.Expr, group: str, changes: Mapping[str, float]) -> np.ndarray:
        """The value for each cell of a group at the start, or with `changes` to plain numbers."""
        dimensions = self.circuit.groups[group].system.dimensions
        known = dict.fromkeys(names_of(value), 0.5) | dict(self.values[group])
        known |= {name: x for name, x in changes.items() if dimensions[name] == DIMENSIONLESS}
        return np.broadcast_to(numeric([value])(known)[0], self.batch.offsets(group)[-1])

    def _add(self, junction: Junction) -> None:
        """Take a junction over if it can be solved for, and warn if the step is too long for it."""
        batch, links, groups = self.batch, self.circuit.summations, self.circuit.groups
        link, feed = links[junction.total], junction.feed
        cells, post, weight = joined(batch, [junction.between_cells(c) for c in batch.circuits])
        strength = self._value(junction.gain, link.target, {})[post] * weight * batch.simulation.dt
        if junction.count is None:
            self._warn(np.bincount(post, np.abs(strength)).max(initial=0), _MOST_UNSOLVED, _LAG)
            return
        if groups[links[feed].source].system.resets:
            strongest = np.abs(strength).max(initial=0)
            self._warn(strongest, _MOST_WITH_RESET, "pass a reset on only in the next step")
        self.replaced |= {junction.total, junction.count}
        self._projections.append(
            _Projection(links[feed].source, link.target, link.into, cells, post, weight, strength)
        )

    def _warn(self, strength: float, most: float, fault: str) -> None:
        if strength > most:
            message = f"These gap junctions {fault}. They are strong enough for that to change"
            message += f" the result. {self._advice(strength, most)}"
            warn(message)

    def _advice(self, strength: float, most: float) -> str:
        """A sentence with a step that brings `strength` just under `most`."""
        step = float(f"{0.9e3 * self.batch.simulation.dt * most / strength:.2g}")
        return (
            f"Use {option('dt', f'{step:g}ms')}, or write the cells as compartments of one model."
        )
