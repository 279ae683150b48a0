"""Dividing a synapse between its presynaptic terminals and the cell that it acts on."""

import ast
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache

from tcnet.errors import TcnetError, either
from tcnet.model.composition import attach, check_is_read
from tcnet.model.definition import suffixed_names
from tcnet.model.equations.arithmetic import NONLINEAR, degree
from tcnet.model.equations.parsing import (
    Code,
    Equation,
    assigned_in,
    assignments,
    expression,
    names_in,
)
from tcnet.model.equations.system import APPLIED, INPUT, System
from tcnet.model.equations.unit_checks import CURRENT, CURRENT_DENSITY, VOLTAGE, describe, product
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS, is_noise, unused_name

SOURCE_VOLTAGE = "v_source"


@lru_cache(maxsize=256)
def split(synapse: System, summed: tuple[str, ...]) -> tuple[System | None, System]:
    """The terminal's system, if the synapse has one, and the part that joins the cell.

    The terminal gets the summed variables, what spikes change, and all that these depend on.
    """
    if not summed:
        if SOURCE_VOLTAGE in synapse.used or not synapse.ports:
            raise TcnetError(
                f"A synapse needs `on_spike`, or `summed` variables that follow {SOURCE_VOLTAGE}."
            )
        return None, synapse
    equations = {str(equation.name): equation for equation in synapse.declared}

    def with_ancestors(names: set[str], stop: Collection[str] = ()) -> set[str]:
        """These names and all that they read, without looking inside those in `stop`."""
        codes = [e.code for name in names if name not in stop and (e := equations.get(name))]
        found = names.union(*(names_in(code) for code in codes if code))
        return names if found == names else with_ancestors(found, stop)

    needed = with_ancestors({*summed}.union(*(names_in(code) for _, code in synapse.ports)))
    acting = [*(code for _, code in synapse.terms), *synapse.resets]
    in_cell = with_ancestors(set().union(*map(names_in, acting)), stop=summed)
    if unsummed := sorted(in_cell & needed & equations.keys() - {*summed}):
        raise TcnetError(f"The current reads {unsummed[0]} of the terminal. Add it to `summed`.")
    # What nothing reads stays with the terminal too, where it can be recorded.
    needed |= {name for name in equations.keys() - in_cell if "v" not in with_ancestors({name})}
    if "v" in needed:
        raise TcnetError(
            "A summed variable cannot depend on the target's v, since all targets share the "
            f"terminal. Use {SOURCE_VOLTAGE}, or sum a variable earlier in the chain."
        )
    external_variables = (SOURCE_VOLTAGE,) if SOURCE_VOLTAGE in synapse.used else ()
    terminal = System(
        declared=(
            *(e for e in equations.values() if e.name in needed),
            *(Equation("variable", Code(name), VOLTAGE) for name in external_variables),
        ),
        parameters=synapse.parameters,
        initial=tuple(item for item in synapse.initial if item[0] in needed),
        ports=synapse.ports,
        external_variables=external_variables,
    )
    receptor = replace(
        synapse,
        declared=(
            *(e for e in equations.values() if e.name not in needed),
            *(Equation("variable", Code(name), equations[name].dimensions) for name in summed),
        ),
        initial=tuple(item for item in synapse.initial if item[0] not in needed),
        ports=(),
        external_variables=summed,
    )
    return terminal.check(), receptor


@lru_cache(maxsize=256)
def joined(cell: System, receptor: System, name: str, onto: str | None) -> System:
    """`cell` with a synapse's postsynaptic part, whose variables end in `name`."""
    names = suffixed_names(receptor, name)
    if onto and INPUT not in dict(receptor.terms):
        cell.check_stored(onto)
        if "v" not in receptor.used:
            raise TcnetError("It has no current and does not act on v, so leave out `onto`.")
        names["v"] = onto
    part = receptor.renamed(names)
    system = attach(cell, replace(part, ports=tuple((name, c) for _, c in part.ports)), onto)
    system = system.check()
    for target, _ in system.terms:
        check_is_read(system, target)
    return system


@lru_cache(maxsize=256)
def free_suffix(cell: System, receptor: System, name: str) -> str:
    """The projection's name, with a number if the synapse's names would else meet the cell's."""
    own = suffixed_names(receptor, name)
    names = {*cell.dimensions, *cell.used, *receptor.used}
    taken = {n.removeprefix(f"{o}_") for o in own for n in names if n.startswith(f"{o}_")}
    if f"_{name}".endswith(("_pre", "_post")):
        taken.add(name)  # Brian2 keeps these endings for itself.
    return unused_name(name, {*taken, *dict(cell.ports)})


def follows_source_voltage(terminal: System, name: str) -> bool:
    """Whether an expression reads v_source itself, which is that of the middle of the step.

    The tuned step then takes the terminal's state there too.
    """
    is_graded = SOURCE_VOLTAGE in terminal.external_variables
    return is_graded and SOURCE_VOLTAGE in terminal.read_by(name)


def is_random(terminal: System) -> bool:
    """Whether two terminals that get the same spikes can differ."""
    return any(name in RANDOM_FUNCTIONS or is_noise(name) for name in terminal.used)


@lru_cache(maxsize=256)
def unpoolable(synapse: System) -> str | None:
    """A variable that each connection must keep for itself, if the synapse has one.

    One copy can stand for all only if spikes add to it, and its equations are linear.
    """
    # What it adds to belongs to the cell.
    synapse = replace(synapse, terms=())
    rates = {n: e.code for n, e in synapse.equations.items() if e.kind == "differential" and e.code}
    moved = {name for _, code in synapse.ports for name in assigned_in(code)} & {*synapse.stored}
    while more := {n for n, code in rates.items() if synapse.read_by(code) & moved} - moved:
        moved |= more
    degrees = synapse.degrees_in(moved)
    for _, code in synapse.ports:
        for name, value in assignments(code):
            terms = [(sign, term) for sign, term in _terms(value) if degree(term, degrees)]
            # Of all that spikes move, a statement may hold only its own variable, added once.
            allowed = [(1, name)] if name in moved else []
            if [(sign, ast.unparse(term)) for sign, term in terms] != allowed:
                return name if name in moved else min(synapse.read_by(ast.unparse(value)) & moved)
    nonlinear = (n for n, code in rates.items() if degree(expression(code), degrees) == NONLINEAR)
    return next(nonlinear, None)


def _terms(node: ast.expr, sign: int = 1) -> Iterator[tuple[int, ast.expr]]:
    """The terms of a sum, each with its sign."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        yield from _terms(node.left, sign)
        yield from _terms(node.right, sign if isinstance(node.op, ast.Add) else -sign)
    else:
        yield sign, node


def unit_advice(cell: System, receptor: System, onto: str | None) -> str:
    """The way out, if a synapse in nS meets a cell in densities or the other way round."""
    examples = {CURRENT: "1nS", CURRENT_DENSITY: "0.05mS/cm2"}
    due = cell.dimensions.get(onto or INPUT) or cell.dimensions.get(APPLIED)
    for name, dimensions in receptor.parameters:
        if due in examples and {product(dimensions, VOLTAGE), due} == examples.keys():
            remedy = either(
                command_line=f"--set input.{name}={examples[due]}",
                python=f'{name}="{examples[due]}" in load_synapse',
            )
            return (
                f"The cell takes {describe(due)}, but the synapse's is "
                f"{describe(product(dimensions, VOLTAGE))}. Give {name} a unit to match: {remedy}."
            )
    return ""


@lru_cache(maxsize=256)
def driven(cell: System, onto: str) -> tuple[System, str]:
    """`cell` with a variable that the stimuli set and that is added to `onto`, and its name."""
    name = Code(unused_name(f"{onto}_stimulus", {*cell.dimensions, *cell.used}))
    dimensions = cell.dimensions.get(onto, VOLTAGE)
    drive = System(
        (Equation("variable", name, dimensions),), terms=((onto, name),), external_variables=(name,)
    )
    system = (cell + drive).check()
    check_is_read(system, onto)
    return system, str(name)
