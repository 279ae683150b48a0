"""Brian2 code objects that write C++ for the runtime in `cpp/`."""

import re
from collections.abc import Callable

import brian2
from brian2.codegen.generators.cpp_generator import CPPCodeGenerator
from brian2.codegen.statements import Statement
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject

from tcnet.engine.codegen.rewriting import rewrite
from tcnet.engine.codegen.short_loops import SCRATCH
from tcnet.engine.codegen.statements import CONSTANT, RUNTIME_FUNCTIONS

# Loaded at the top of a loop, so many values would not fit in the registers.
_LOADED_AT_USE = rf"\b({CONSTANT}|{SCRATCH})\d+"
_DECIMAL_NUMBER = r"(?<![\w.])(\d+\.\d*(e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])"


def _rewrite_what_was_sent(
    pattern: str, replacement: str | Callable[[re.Match[str]], str], expr: str, code: str, what: str
) -> str:
    """Rewrite something that Brian2 passes on as it is: if `expr` has it, its C++ `code` must."""
    return rewrite(pattern, replacement, code, what) if re.search(pattern, expr) else code


class _VectorGenerator(CPPCodeGenerator):
    """Brian2's statements, on a vector of cells at a time: see `cpp/simd.h`."""

    def translate_expression(self, expr: str) -> str:
        code = super().translate_expression(expr)
        if "/" in expr:
            # Brian2 guards against the division of integers, and we have none.
            code = rewrite(r"1\.0f\*", "", code, "the factor before a division")
        for pattern, replacement, what in (
            (r"\btcnet_(\w+)\(", r"tcnet::\1(", "a call of tcnet's runtime"),
            # A number must be a `real`, or single precision would be worked out in double.
            (_DECIMAL_NUMBER, r"real(\1)", "a decimal number"),
        ):
            code = _rewrite_what_was_sent(pattern, replacement, expr, code, what)
        if "tcnet_weight()" in expr:
            code = rewrite(r"tcnet::weight\(\)", "_weight", code, "a spike's weight")
        return code

    def translate_statement(self, statement: Statement) -> str:
        target = f"const tcnet::Lanes {statement.var}" if statement.op == ":=" else statement.var
        code = _rewrite_what_was_sent(
            _LOADED_AT_USE,
            lambda name: self._load(name[0]),
            statement.expr,
            self.translate_expression(statement.expr),
            "an array of constants or of scratch",
        )
        return f"{target} = {code};"

    def translate_to_read_arrays(
        self, read: set[str], write: set[str], indices: set[str]
    ) -> list[str]:
        names = (name for name in sorted(read) if not re.match(_LOADED_AT_USE, name))
        return [f"auto {name} = {self._load(name)};" for name in names]

    def translate_to_declarations(
        self, read: set[str], write: set[str], indices: set[str]
    ) -> list[str]:
        return [f"tcnet::Lanes {name};" for name in sorted(write - read)]

    def translate_to_write_arrays(self, write: set[str]) -> list[str]:
        return [f"tcnet::store({self._place(name)}, {name});" for name in sorted(write)]

    def _load(self, name: str) -> str:
        return f"tcnet::load({self._place(name)})"

    def _place(self, name: str) -> str:
        """An array and an index, as the arguments of `tcnet::load` and `tcnet::store`."""
        return f"{self.get_array_name(self.variables[name])}, _idx"


class _ReceiveGenerator(_VectorGenerator):
    """What a spike does. A constant that all cells share is read from the first of them."""

    def _place(self, name: str) -> str:
        if name.startswith(CONSTANT):
            return f"{self.get_array_name(self.variables[name])}, tcnet::masked(_idx, _mask_{name})"
        return super()._place(name)


class _StepGenerator(_VectorGenerator):
    """The step's template keeps constants and scratch apart, so that they take less cache."""

    def _place(self, name: str) -> str:
        if name.startswith(CONSTANT):
            return f"_constant[_at_{name}], tcnet::Cells{{0}}"
        if name.startswith(SCRATCH):
            return f"_{name}, tcnet::Cells{{_idx.first - _from}}"
        return super()._place(name)


class VectorCodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive("tcnet.engine.codegen")
    generator_class: type[_VectorGenerator] = _ReceiveGenerator


class StepCodeObject(VectorCodeObject):
    generator_class = _StepGenerator


def _runtime_function(name: str, arguments: int) -> brian2.Function:
    function = brian2.Function(
        None, arg_units=[1] * arguments, return_unit=1, arg_types=["any"] * arguments
    )
    function.implementations.add_implementation(CPPStandaloneCodeObject, "", name=f"tcnet_{name}")
    return function


FUNCTIONS = {f"tcnet_{name}": _runtime_function(name, n) for name, n in RUNTIME_FUNCTIONS.items()}
