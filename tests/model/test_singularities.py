"""However x/(exp(x) - 1) is written, it has its limit at x = 0 and its own value elsewhere."""

import brian2
import numpy as np
import pytest
import quantities as pq

import tcnet
from tcnet.model import definition_of
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import symbolic

VALUES = {"k": 0.1, "h": -40.0, "h2": -40.0, "a": 4.0, "c": -1.0, "q": 3.0, "s": 10.0}
FORMS = [
    "(x + 40)/(1 - exp(-(x + 40)/10))",
    "(x - h)/(1 - exp(-k*(x - h)))",
    "(h - x)/(exp(k*h - k*x) - 1)",
    "1/(exp(z) - 1)*q*(x - h)",
    "k/(exp(z) - 1)*(x - h)",
    "z/(q*exp(z) - q)",
    "z/(q*(1 - 1/exp(z)))",
    "z/(e**z - 1)",
    "(x - h)/(exp(x/s) - exp(h/s))",
    "(x - h)/(exp(x/s)*exp(-h/s) - 1)",
    "(x + 40)/(exp(x/10) - exp(-4))",
    "(x + 40)/expm1((x + 40)/10)",
    "(x - h)/expm1(z)",
    "z/expm1(z)",
    "(x - h)/sinh(z)",
    "(x - h)/tanh(z)",
    "(1 - exp(-z))/(x - h)",
    "z**2*exp(z)/(exp(z) - 1)**2",
    "z*(q - a*exp(-z))/(1 - exp(-z))",
    "(z*q - z*a*exp(-z))/(1 - exp(-z))",
    "y*(q - a*exp(-y))/(1 - exp(-y))",
    "(y*q - y*a*exp(-y))/(1 - exp(-y))",
    "q*y**2/(exp(y) - 1)/y",
    "x/(exp(z) - 1) - h/(exp(z) - 1)",
    "(x - h2)/(exp((x - h)/s) - 1)",
    "(a + k*x)/(c + exp((x - h)/s))",
]
MODEL = tcnet.Model(
    "dx/dt = 0/ms : 1\nu : 1\nz = k*(x - h) : 1\ny = 2*a*u/(q*s) : 1\n"
    + "\n".join(f"f{k} = {form} : 1" for k, form in enumerate(FORMS)),
    VALUES,
)


def as_written(form, offset, **changes):
    names = vars(np) | VALUES | changes | {"x": offset - 40, "u": offset}
    return eval(form, names | {"z": 0.1 * offset, "y": 8 * offset / 30})


def expected(form):
    return [(as_written(form, 1e-3) + as_written(form, -1e-3)) / 2, as_written(form, 7.0)]


@pytest.mark.parametrize("form", FORMS)
def test_the_limit_and_the_value_elsewhere(form):
    value = symbolic(definition_of(MODEL).system).of(form)
    (found,) = numeric([value])(VALUES | {"x": np.array([-40, -33]), "u": np.array([0, 7])})
    np.testing.assert_allclose(found, expected(form), rtol=1e-6)


@pytest.mark.parametrize("changes", [{"h2": -41.0, "a": 5.0}, {"c": 1.0}])
def test_values_that_leave_no_zero_over_zero_keep_the_formula(changes):
    for form in FORMS[-2:]:
        value = symbolic(definition_of(MODEL).system).of(form)
        (found,) = numeric([value])(VALUES | changes | {"x": -33})
        assert found == pytest.approx(as_written(form, 7.0, **changes))


def test_brian2_gets_them_finite_too(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    group = MODEL.neuron_group(2)
    group.x, group.u = [-40, -33], [0, 7]
    for k, form in enumerate(FORMS):
        found = getattr(group, f"f{k}").get_item(slice(None), namespace={})
        np.testing.assert_allclose(found, expected(form), rtol=1e-6, err_msg=form)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("path", ["tuned", "untuned"])
def test_a_ghk_current_at_zero_millivolts(path, precision):
    cell = tcnet.Model(
        """
        dv/dt = -(g*(v + 60*mV) + I_Ca)/C : volt
        z = 2*F*v/RT : 1
        I_Ca = p*2*F*z*(inside - outside*exp(-z))/(1 - exp(-z)) : amp/meter**2
        """,
        {
            "g": "1 mS/cm2",
            "C": "1 uF/cm2",
            "p": "1e-5 cm/s",
            "inside": "1e-4 mM",
            "outside": "2 mM",
            "F": 96485.33 * pq.C / pq.mol,
            "RT": 2577.5 * pq.J / pq.mol,
        },
        initial={"v": "0 mV"},
    )
    run = tcnet.simulate(cell, record="I_Ca", duration="1 ms", path=path, precision=precision)
    right = 1e-7 * 2 * 96485.33 * (1e-4 - 2) * 100
    assert run.signals("I_Ca")[0].magnitude[0, 0] == pytest.approx(right, rel=1e-5)
