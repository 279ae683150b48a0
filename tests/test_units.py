import brian2
import pytest
import quantities as pq
from brian2.core.namespace import DEFAULT_UNITS
from hypothesis import given
from hypothesis import strategies as st

from tcnet import TcnetError
from tcnet.model.equations import vocabulary
from tcnet.model.to_brian2 import quantity
from tcnet.units import as_value, parse_unit


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.6 mS/cm2", 0.6 * brian2.msiemens / brian2.cm**2),
        ("0.6mS/cm^2", 0.6 * brian2.msiemens / brian2.cm**2),
        ("0.6*msiemens/cm**2", 0.6 * brian2.msiemens / brian2.cm**2),
        ("1 µA/cm²", brian2.uA / brian2.cm**2),
        ("1 μA cm⁻²", brian2.uA / brian2.cm**2),
        ("−70 mV", -70 * brian2.mV),
        ("5s", 5 * brian2.second),
        ("2 min", 120 * brian2.second),
        ("100 MΩ", 100 * brian2.Mohm),
        ("1e-2/ms", 10 * brian2.Hz),
        ("0.94 /(mM*ms)", 0.94 / (brian2.mM * brian2.ms)),
    ],
)
def test_quantities_are_read_as_people_type_them(text, expected):
    value = as_value(text, "x")
    assert float(quantity(value.si, value.unit.dimensions) / expected) == pytest.approx(1)
    assert value.si == as_value(expected, "x").si


def test_the_quantities_package_is_understood():
    value = as_value(0.6 * pq.mS / pq.cm**2, "x")
    assert str(value) == "0.6 mS/cm2"


@pytest.mark.parametrize(
    "text", ["", "mV", "5 mv", "5 ms + 1", "1,5 ms", "nan", "1e999 s", "exit()"]
)
def test_other_text_is_refused(text):
    with pytest.raises(TcnetError):
        as_value(text, "x")


@given(st.floats(-1e6, 1e6, allow_subnormal=False), st.sampled_from(["mS/cm2", "pF", "/ms", ""]))
def test_a_value_survives_being_written(number, unit):
    value = as_value(f"{number} {unit}", "x")
    assert as_value(str(value), "x").si == pytest.approx(value.si, rel=1e-14)


def test_our_list_of_brians_units_is_right():
    known = DEFAULT_UNITS | {"mS": brian2.mS}
    for name, unit in vocabulary.UNITS.items():
        assert float(quantity(unit.scale, unit.dimensions) / known[name]) == pytest.approx(1)
    assert parse_unit(vocabulary.base_unit_text(parse_unit("nS/mV").dimensions)).scale == 1
