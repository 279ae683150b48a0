"""Where chance enters a system, and the one way to take it out."""

import ast
from collections.abc import Mapping
from dataclasses import replace

from tcnet.model.equations.parsing import Code, derived_code, names_in, nodes_of, substitute
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, evaluated_at, names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS, is_noise


def is_random_source(symbol: str) -> bool:
    """Whether a symbol stands for white noise, or for a call of rand() or randn()."""
    return is_noise(symbol) or symbol.startswith((UNIFORM, NORMAL))


def white_noises(system: System) -> list[str]:
    return sorted(filter(is_noise, system.used))


def with_chance_removed(system: System, instead: Mapping[str, str] | None = None) -> System:
    """The system with white noise at 0, each draw at its typical value, and release at its mean.

    `instead` has code to put for some names, such as a stand-in for a white noise. Random starting
    values stay, since they are drawn before the run.
    """
    replacements = dict.fromkeys(white_noises(system), "0/sqrt(ms)") | dict(instead or {})

    def typical(code: Code) -> Code:
        return _transformed(substitute(code, replacements), _TypicalDraws())

    return replace(_with_mean_release(system).rewritten(typical), initial=system.initial)


def widths_of_escape_noise(system: System) -> set[str]:
    """The parameters that only set how random the threshold is: at 0 they leave a sharp one."""
    if not system.threshold or not system.read_by(system.threshold) & RANDOM_FUNCTIONS:
        return set()
    model = symbolic(system)
    margin = model.margin(system.threshold)
    draws = set(filter(is_random_source, names_of(margin)))
    candidates = names_of(margin) & dict(system.parameters).keys() if draws else set()
    return {
        name
        for name in candidates - names_of(*model.rates.values())
        if not (left := names_of(evaluated_at(margin, {name: 0}))) & draws
        and left & model.rates.keys()
    }


class _TypicalDraws(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name("rand" | "randn" as function)):
                return ast.Constant(0.5 if function == "rand" else 0.0)
            case ast.Call(ast.Name("poisson"), [mean]):
                return mean
        return node


class _MeanRelease(ast.NodeTransformer):
    """Turns int(rand() < p) into p. At a typical rand(), a weak synapse would never release."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("int"), [condition]) if chance := _chance_of(condition):
                return chance
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        node.left, node.right = (_chance_of(side) or side for side in (node.left, node.right))
        return self.generic_visit(node)


def _chance_of(condition: ast.expr) -> ast.expr | None:
    match condition:
        case ast.Compare(ast.Call(ast.Name("rand")), [kind], [level]):
            is_below = isinstance(kind, ast.Lt | ast.LtE)
        case ast.Compare(level, [kind], [ast.Call(ast.Name("rand"))]):
            is_below = isinstance(kind, ast.Gt | ast.GtE)
        case _:
            return None
    chance = f"clip({ast.unparse(level)}, 0, 1)"
    return ast.parse(chance if is_below else f"1 - {chance}", mode="eval").body


def _with_mean_release(system: System) -> System:
    # A fraction would be lost in an integer, and cannot stand where a condition is due.
    nodes = (node for _, code in system.ports for node in nodes_of(code))
    has_logic = any(isinstance(node, ast.BoolOp | ast.Not) for node in nodes)
    if has_logic or any(equation.type for equation in system.declared):
        return system
    ports = tuple((name, _transformed(code, _MeanRelease())) for name, code in system.ports)
    return replace(system, ports=ports)


def _transformed(code: Code, transformer: ast.NodeTransformer) -> Code:
    if not names_in(code) & RANDOM_FUNCTIONS:
        return code
    tree = ast.parse("\n".join(line.strip() for line in code.splitlines()))
    return derived_code(code, ast.unparse(transformer.visit(tree)))
