"""Brian2's C++ is rewritten by pattern, which must not fail unnoticed."""

import pytest
from brian2.codegen.generators.cpp_generator import CPPCodeGenerator
from brian2.codegen.statements import Statement

import tcnet
from tcnet.engine.codegen.cpp_generators import StepCodeObject

LINE = Statement("y", ":=", "tcnet_exp2(2.5*tcnet_weight())/tcnet_constant_3", "", float)


def translated():
    generator = StepCodeObject.generator_class({}, {}, None, set(), StepCodeObject, "step", "step")
    return generator.translate_statement(LINE)


def test_a_line_becomes_vector_code():
    assert translated() == (
        "const tcnet::Lanes y = tcnet::exp2(real(2.5) * _weight)"
        "/tcnet::load(_constant[_at_tcnet_constant_3], tcnet::Cells{0});"
    )


@pytest.mark.parametrize(
    ("usual", "other", "missed"),
    [
        ("1.0f*", "(double)", "the factor before a division"),
        ("tcnet_", "_user_tcnet_", "a call of tcnet's runtime"),
        ("2.5", "2.5L", "a decimal number"),
        ("weight()", "weight(_idx)", "a spike's weight"),
        ("tcnet_constant", "_tcnet_constant", "an array of constants"),
    ],
)
def test_a_brian2_that_writes_other_code_is_an_error(monkeypatch, usual, other, missed):
    translate = CPPCodeGenerator.translate_expression
    monkeypatch.setattr(
        CPPCodeGenerator,
        "translate_expression",
        lambda self, expr: translate(self, expr).replace(usual, other),
    )
    with pytest.raises(tcnet.TcnetError, match=f"cannot find {missed}"):
        translated()
