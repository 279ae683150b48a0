"""The inline maths and the rarer parts of the language, against NumPy and closed forms.

The models share one network, and so a build for each precision.
"""

import numpy as np
import pytest
from brian2 import ms, mV, second
from scipy.linalg import expm
from scipy.special import exprel

import tcnet
from tcnet.engine.simulation import Simulation

X = np.r_[np.linspace(-30, 30, 241), 1e-6, -1e-6, 1e-3, 0.3, -200, 80]
FUNCTIONS = {
    "exp(x)": np.exp,
    "1/(1 + exp(20*x))": lambda x: 1 / (1 + np.exp(np.minimum(20 * x, 700))),
    "exprel(x)": exprel,
    "x/(1 - exp(-x))": lambda x: 1 / exprel(-x),
    "expm1(x)": np.expm1,
    "tanh(x)": np.tanh,
    "sinh(x/4)": lambda x: np.sinh(x / 4),
    "cosh(x/4)": lambda x: np.cosh(x / 4),
    "log(abs(x) + 1e-20)": lambda x: np.log(np.abs(x) + 1e-20),
    "log10(x**2 + 2)": lambda x: np.log10(x**2 + 2),
    "sqrt(abs(x))": lambda x: np.sqrt(np.abs(x)),
    "abs(x)**1.7": lambda x: np.abs(x) ** 1.7,
    "x**odd + x**even": lambda x: x**3 + x**4,
    "(x*1e9*pA/mA)**6": lambda x: x**6,
    "(x + 0.1)**-3": lambda x: (x + 0.1) ** -3,
    "floor(x) + 2*ceil(x) + 4*int(x) + 8*sign(x)": (
        lambda x: np.floor(x) + 2 * np.ceil(x) + 4 * np.trunc(x) + 8 * np.sign(x)
    ),
    "x % 4 + x // 8": lambda x: x % 4 + x // 8,
    "clip(x, -1, 2) + clip(x, 0, inf)": lambda x: np.clip(x, -1, 2) + np.clip(x, 0, None),
    "int(x >= 1 and not x > 3 or x == -2) + 2*int(x != 0)": (
        lambda x: ((x >= 1) & (x <= 3) | (x == -2)) + 2 * (x != 0)
    ),
    "sin(x) + arctan(x)": lambda x: np.sin(x) + np.arctan(x),
}
VALUES = tcnet.Model(
    "\n".join(["dx/dt = 0/ms : 1", *(f"f{k} = {code} : 1" for k, code in enumerate(FUNCTIONS))]),
    {"odd": 3, "even": 4},
    initial={"x": 1},
)
POWER = tcnet.Model("dx/dt = 0/ms : 1\ny = x**p : 1", {"p": 1}, initial={"x": 1.3})
GATES = tcnet.Model(
    """
    dv/dt = 0*mV/ms : volt
    dby_rates/dt = exp(v/(40*mV))*(1 - by_rates)/(20*ms) - exp(-v/(40*mV))*by_rates/(50*ms) : 1
    dby_tau/dt = (1/(1 + exp(-v/(10*mV))) - by_tau)/(0.5*ms + 5*ms*exp(-(v/(30*mV))**2)) : 1
    """,
    initial={"v": 0 * mV, "by_rates": 1, "by_tau": 1},
)
AWKWARD = tcnet.Model(
    """
    dslow/dt = (2 - slow)/(1000*second) : 1
    dstiff/dt = (slow - stiff)*slow/(0.1*us) : 1
    da/dt = (-a - 3*b)/(10*ms) : 1
    db/dt = (3*a - b)/(10*ms) : 1
    """,
    initial={"slow": 1, "stiff": 0, "a": 1, "b": 0},
)
WAVE = "dv/dt = 10*mV*cos(t/(5*ms))/(5*ms)"
# Each population's model, and what is recorded of it.
POPULATIONS = {
    "values": (VALUES, [f"f{k}" for k in range(len(FUNCTIONS))]),
    "power": (POWER, ["y"]),
    "gates": (GATES, ["by_rates", "by_tau"]),
    "awkward": (AWKWARD, ["slow", "stiff", "a"]),
    "wave": (tcnet.Model(f"{WAVE} : volt", initial={"v": -70 * mV}), ["v"]),
}


def simulated(population, per_cell=None, **settings):
    """The signals of one population, by name. It has a cell for each value in `per_cell`."""
    network = tcnet.Network()
    for name, (model, recorded) in POPULATIONS.items():
        values = per_cell if per_cell and name == population else {}
        network.add(name, model, max(map(len, values.values()), default=1), **values)
        network.record(*(f"{name}.{variable}" for variable in recorded))
    run = tcnet.simulate(network, workers=1, **settings)
    return {name: run.signals(name, population)[0] for name in POPULATIONS[population][1]}


def check_functions(precision, tolerance):
    signals = simulated("values", {"x": X}, duration=0.1 * ms, precision=precision)
    for signal, (code, expected) in zip(signals.values(), FUNCTIONS.items(), strict=True):
        # The absolute term is for the one sum that cancels, and for results below the floats.
        floor = tolerance if "+" in code else 1e-30
        np.testing.assert_allclose(signal.magnitude[0], expected(X), tolerance, floor, err_msg=code)


@pytest.mark.parametrize(("precision", "tolerance"), [("single", 2e-5), ("double", 1e-12)])
def test_functions_match_numpy(precision, tolerance):
    check_functions(precision, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "flags"), [("clang++", ""), ("g++", "-march=x86-64")])
def test_functions_with_other_toolchains(toolchain, compiler, flags):
    toolchain(compiler, flags)
    check_functions("single", 2e-5)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_parameter_may_be_any_exponent_and_its_neighbours_do_not_matter(precision):
    def powers(exponents):
        per_cell = {"p": np.array(exponents, float)}
        return simulated("power", per_cell, duration=0.1 * ms, precision=precision)["y"].magnitude[
            0
        ]

    whole = list(range(8))
    mixed = [2.5, -2, 8, 11, *whole]
    np.testing.assert_allclose(powers(mixed), 1.3 ** np.array(mixed), 1e-6)
    np.testing.assert_array_equal(powers(mixed)[4:], powers(whole))


@pytest.mark.parametrize("precision", ["single", "double"])
def test_slow_gates_relax_as_they_should_and_stay_bounded_at_absurd_voltages(precision):
    v = np.array([-110, -60, 0, 50, -400, 400])
    signals = simulated("gates", {"v": v * mV}, duration=20 * ms, precision=precision)
    opening, closing = np.exp(v / 40) / 20, np.exp(-v / 40) / 50
    goals = opening / (opening + closing), 1 / (1 + np.exp(-v / 10))
    taus = 1 / (opening + closing), 0.5 + 5 * np.exp(-((v / 30) ** 2))
    for signal, goal, tau in zip(signals.values(), goals, taus, strict=True):
        exact = goal + (1 - goal) * np.exp(-signal.times.rescale("ms").magnitude[:, None] / tau)
        np.testing.assert_allclose(signal.magnitude[:, :4], exact[:, :4], atol=5e-4)
        assert np.all((signal.magnitude >= 0) & (signal.magnitude <= 1))


def awkward(name, **settings):
    signals = simulated("awkward", record_dt=1 * ms, precision="single", **settings)
    return signals[name].magnitude[:, 0]


def test_a_very_slow_variable_moves_in_single_precision():
    assert awkward("slow", duration=10.001 * second)[-1] == pytest.approx(2 - np.exp(-0.01), 1e-6)


def test_a_very_stiff_variable_settles_without_ringing():
    np.testing.assert_allclose(awkward("stiff", duration=20 * ms)[1:], 1, atol=1e-4)


def test_variables_that_read_each_other_are_second_order_or_better():
    exact = [expm(np.array([[-1, -3], [3, -1]]) * t / 10)[0, 0] for t in range(20)]
    errors = [
        np.abs(awkward("a", duration=20 * ms, dt=dt * ms) - exact).max() for dt in (0.5, 0.25)
    ]
    assert errors[0] / errors[1] > 3.6


def test_a_model_that_reads_the_time_runs_in_double_precision():
    def precision_of(drift):
        noisy = tcnet.Model(f"{drift} + mV*xi/sqrt(ms) : volt", initial={"v": -70 * mV})
        return Simulation.of(noisy, duration=100 * ms).precision

    assert precision_of("dv/dt = -v/ms") == "single"
    assert precision_of(WAVE) == "double"
    signal = simulated("wave", duration=100 * ms, precision="double")["v"]
    expected = -70 + 10 * np.sin(signal.times.magnitude / 5)
    np.testing.assert_allclose(signal.magnitude[:, 0], expected, atol=1e-4)
