"""The roles of a script's constants. Its equations give them, and its text says what feeds what."""

import ast
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import brian2
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy
from sympy import Basic, Expr, S, Symbol
from sympy.core.relational import GreaterThan, LessThan, StrictGreaterThan, StrictLessThan

from tcnet.engine.scripts.constants import Constants
from tcnet.engine.scripts.runs import Runs
from tcnet.engine.scripts.script import NOISE_SIZE, ScriptRoles
from tcnet.model.equations.symbolic import UNIFORM, evaluated_at, names_of
from tcnet.model.equations.system import APPLIED
from tcnet.model.equations.unit_checks import CONDUCTANCES
from tcnet.model.meaning.cell_equations import CellEquations
from tcnet.model.meaning.membrane import steady_currents
from tcnet.model.meaning.noise import is_random_source
from tcnet.model.meaning.roles import CONDUCTANCE, NOISE, SYNAPSE, roles_in
from tcnet.model.to_brian2 import dimensions_of
from tcnet.units import DIMENSIONLESS, Dimensions, Value

_NAME = re.compile(r"[A-Za-z_]\w*")


def find_roles(runs: Runs, constants: Constants) -> ScriptRoles:
    known = constants.settable(runs.constants_in_code)
    feeds = _Feeds(runs.order.script.text, known)
    ran = runs.objects
    synapses = [item for item in ran if isinstance(item, brian2.Synapses)]
    roles = {name: CONDUCTANCE for name, v in known.items() if v.unit.dimensions in CONDUCTANCES}
    roles |= dict.fromkeys(feeds.constants_in(feeds.weights), SYNAPSE)
    if runs.order.noise:
        roles[NOISE_SIZE] = NOISE
    currents = {}
    for group in (item for item in ran if isinstance(item, brian2.NeuronGroup)):
        onto = [each for each in synapses if group is getattr(each.target, "source", each.target)]
        cell = equations_of(group, onto, known)
        for name, role in roles_in(cell).items():
            roles |= dict.fromkeys(feeds.constants_of(name, cell.constants[name]), role)
        currents[runs.names.of(group)] = _steady_currents(cell, feeds)
    return ScriptRoles({name: roles[name] for name in known if name in roles}, currents)


def _steady_currents(cell: CellEquations, feeds: "_Feeds") -> list[str]:
    """The script's constants that set the cell's steady current. Several are equally good."""
    for rank in steady_currents(cell):
        names = rank & cell.constants.keys()
        found = {each for name in names for each in feeds.constants_of(name, cell.constants[name])}
        if found:
            return feeds.constants_in(found)
    return []


class _Feeds:
    """Which names go into which, by assignments such as ``S.w = "J*rand()"`` and by keywords."""

    def __init__(self, text: str, known: dict[str, Value]) -> None:
        self._known, self._sources = known, defaultdict[str, set[str]](set)
        # The names in the weight of a PoissonInput.
        self.weights: set[str] = set()
        try:
            nodes = list(ast.walk(ast.parse(textwrap.dedent(text))))
        except SyntaxError:  # A lambda's text can be part of a line.
            nodes = []
        for node in nodes:
            for name, value in _assigned(node):
                self._sources[name] |= _names_in(value)
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("PoissonInput"):
                given = [*node.args[4:5], *(k.value for k in node.keywords if k.arg == "weight")]
                self.weights.update(*map(_names_in, given))

    def constants_of(self, name: str, unit: Dimensions) -> list[str]:
        """The constant of this name, or those of its unit that its value is worked out from."""
        found = self.constants_in([name])
        return [each for each in found if self._known[each].unit.dimensions == unit]

    def constants_in(self, names: Iterable[str]) -> list[str]:
        seen, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting += () if name in self._known else self._sources[name]
        return [name for name in self._known if name in seen]


def _assigned(node: ast.AST) -> Iterator[tuple[str, ast.expr]]:
    match node:
        case ast.Assign(targets, value):
            for target in targets:
                target = target.value if isinstance(target, ast.Subscript) else target
                if isinstance(target, ast.Name | ast.Attribute):
                    yield ast.unparse(target).rpartition(".")[2], value
        case ast.keyword(str(name), value):
            yield name, value
        case ast.Dict(keys, values):
            for key, value in zip(keys, values, strict=True):
                if isinstance(key, ast.Constant) and isinstance(key.value, str):
                    yield key.value, value


def _names_in(value: ast.expr) -> set[str]:
    return set(_NAME.findall(ast.unparse(value)))


def equations_of(
    group: brian2.NeuronGroup, synapses: Sequence[brian2.Synapses], known: dict[str, Value]
) -> CellEquations:
    """Any name that neither an equation nor a spike changes counts as a parameter."""
    equations, draws = group.equations, count()

    def read(code: str, owner: brian2.Group = group) -> Expr:
        named = {n: owner.equations[n].expr.code for n in owner.equations.subexpr_names}
        found = _expression(code, draws)
        return evaluated_at(
            found, {name: read(named[name], owner) for name in names_of(found) & {*named}}
        )

    def effects(code: str, owner: brian2.Group) -> dict[str, Expr]:
        lines = filter(None, (line.partition("#")[0].strip() for line in re.split("[;\n]", code)))
        new: dict[str, Expr] = {}
        for name, operator, value, _ in map(parse_statement, lines):
            written = value if operator == "=" else f"{name} {operator[:-1]} ({value})"
            new[name.removesuffix("_post")] = evaluated_at(read(written, owner), new)
        return new

    rates = {name: read(equations[name].expr.code) for name in sorted(equations.diff_eq_names)}
    arrivals, summed = [], set()
    for each in synapses:
        codes = [part.code for part in each.contained_objects if hasattr(part, "prepost")]
        # A synapse's own variables are its state or its plasticity, and not what it passes on.
        moved = (effects(code, each) for code in codes)
        arrivals += [{n: new[n] for n in new.keys() & equations.names} for new in moved]
        for name, updater in each.summed_updaters.items():
            summed.add(name := name.removesuffix("_post"))
            arrivals.append({name: Symbol(name) + read(updater.expression.code, each)})
    reset = effects(group.event_codes.get("spike", ""), group)
    threshold = [
        evaluated_at(gap, {name: read(name) for name in names_of(gap) & equations.subexpr_names})
        for gap in _differences(_parsed(group.events.get("spike", "0"), draws))
    ]
    units = {name: value.unit.dimensions for name, value in known.items()}
    for owner in (*synapses, group):
        units |= {name: dimensions_of(owner.equations[name]) for name in owner.equations.names}
    changed = {*rates, *reset, *(name for each in arrivals for name in each), "t"}
    changed |= {name for each in synapses for name in each.equations.diff_eq_names}
    expressions = [*rates.values(), *reset.values(), *(e for a in arrivals for e in a.values())]
    constants = {
        name: units.get(name) or _unit_in(name, [group, *synapses])
        for name in sorted(names_of(*threshold, *expressions) - changed)
        if not is_random_source(name)
    }
    return CellEquations(
        rates=rates,
        arrivals=arrivals,
        reset=reset,
        threshold=threshold,
        constants=constants,
        dimensions=units,
        stimulated={name for name, rate in rates.items() if APPLIED in names_of(rate)},
        summed=summed,
    )


def _unit_in(name: str, owners: Iterable[brian2.Group]) -> Dimensions:
    """The unit of a name that the compiled code has taken from some namespace."""
    for part in (part for owner in owners for part in owner.contained_objects):
        for code in part.code_objects:
            if hasattr(variable := code.variables.get(name), "dim"):
                return dimensions_of(variable)
    return DIMENSIONLESS


def _expression(code: str, draws: Iterator[int]) -> Expr:
    """An expression, or for a condition a number that reads the same names."""
    return S.Zero + sum(_differences(_parsed(code, draws)))


def _parsed(code: str, draws: Iterator[int]) -> Basic:
    """With plain symbols, and a symbol for each random number."""
    code = re.sub(r"\brandn?\(\s*\)", lambda _: f"{UNIFORM}{next(draws)}", code)
    code = re.sub(r"_post\b", "", code)
    found = S(str_to_sympy(code))
    return found.xreplace({symbol: Symbol(symbol.name) for symbol in found.free_symbols})


def _differences(condition: Basic) -> list[Expr]:
    """For each comparison in a condition, its greater side less its lesser one."""
    if isinstance(condition, Expr):
        return [condition]
    if isinstance(condition, GreaterThan | StrictGreaterThan | LessThan | StrictLessThan):
        return [condition.gts - condition.lts]
    return [difference for part in condition.args for difference in _differences(part)]
