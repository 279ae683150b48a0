from importlib.metadata import version

import pytest

import tcnet
from tcnet.engine.brian.numbers import Numbers
from tcnet.engine.codegen.rewriting import find_all, rewrite

CODE = "int a = 1;\nint b = 2;\n"


def test_every_match_is_rewritten_or_found():
    assert rewrite(r"^int (\w)", r"long \1", CODE, "integers") == "long a = 1;\nlong b = 2;\n"
    assert find_all(r"(\d);$", CODE, "values") == ["1", "2"]


def test_a_pattern_that_matches_nothing_names_the_version_and_the_way_out():
    message = f"cannot find a float in .* Brian2 {version('brian2')} .*pip install"
    with pytest.raises(tcnet.TcnetError, match=message):
        rewrite("float", "double", CODE, "a float")
    with pytest.raises(tcnet.TcnetError, match=message):
        find_all("float", CODE, "a float")


def test_numbers_are_not_left_in_code_of_an_unknown_form():
    numbers = Numbers()
    code = numbers.from_code_object("const double tau = 0.01;", ["tau"])
    assert (code, numbers.values) == ("const double tau = (tcnet::numbers[0]);", [0.01])
    with pytest.raises(tcnet.TcnetError, match="cannot find the constant tau"):
        numbers.from_code_object("constexpr double tau{0.01};", ["tau"])
