"""The cortical cells, against figures from the authors' own program in NEURON."""

import numpy as np
import pytest

import tcnet
from tcnet.model import definition_of
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import symbolic


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("m_M_inf", (0.0040701, 0.18243, 0.81757)),
        ("tau_m_M/ms", (63.077, 272.05, 134.08)),
        ("alpha_m_L*ms", (2.1855e-7, 0.0029819, 0.45751)),
        ("beta_m_L*ms", (2.2716, 0.21600, 0.036988)),
        ("alpha_h_L*ms", (0.0021317, 0.00095784, 0.00052568)),
        ("beta_h_L*ms", (0.00041762, 0.0014476, 0.0029606)),
    ],
)
def test_gates_at_minus_90_minus_50_and_minus_20_mV(expression, expected):
    cell = definition_of(tcnet.load_model("cortical_bursting"))
    values = {name: value.si for name, value in cell.values.items()}
    (curve,) = numeric([symbolic(cell.system).of(expression)])(
        values | {"v": [-0.09, -0.05, -0.02]}
    )
    assert curve == pytest.approx(expected, rel=5e-5)


REPEATED_BURSTS = [617.72, 624.95, 631.74, 638.76, 646.27, 654.48, 663.81, 675.47]
REPEATED_BURSTS += [1155.26, 1168.04, 1183.80, 1619.86, 1640.92]
# The cell, its values, the current in nA from when to when, v just before, and the spikes.
CASES = [
    ("regular", {}, (0.75, 300, 700), -70.49, [320.32, 347.96, 386.71, 453.41, 586.57]),
    ("fast", {}, (0.5, 300, 700), -70.00, 317.02 + 20.173 * np.arange(19)),
    ("low_threshold", {}, (0.15, 400, 800), -84.01, [431.45, 445.07, 514.62, 718.13]),
    ("low_threshold", {"E_leak": "-75 mV"}, (0.12, 400, 800), -71.01, [448.64, 550.43, 706.44]),
    ("low_threshold", {"E_leak": "-60 mV"}, (-0.075, 400, 800), -61.40, [864.09]),
    (
        "bursting",
        {},
        (0.15, 500, 2500),
        -85.28,
        [617.74, 647.19, 912.91, 1239.48, 1553.02, 1864.51, 2174.93, 2484.87],
    ),
    ("bursting", {"g_L": "0.22 mS/cm2"}, (0.15, 500, 2500), -85.28, REPEATED_BURSTS),
]


@pytest.mark.slow
@pytest.mark.parametrize("dt", ["0.025 ms", "0.005 ms"])
@pytest.mark.parametrize(("cell", "values", "current", "before", "expected"), CASES)
def test_spike_times(cell, values, current, before, expected, dt):
    amplitude, start, stop = current
    run = tcnet.simulate(
        f"cortical_{cell}",
        tcnet.Step(f"{amplitude} nA", f"{start} ms", f"{stop} ms"),
        set=values,
        duration=f"{stop + 200} ms",
        record="v",
        dt=dt,
    )
    assert run.signals("v")[0].magnitude[10 * start - 1, 0] == pytest.approx(before, abs=0.02)
    times = run.spiketrains[0].magnitude
    # The fast cell's 20th spike may come after the current, and late bursts have not converged.
    last = {"fast": stop - 5, "bursting": 2000 if values else np.inf}.get(cell, np.inf)
    times = times[times < last]
    assert times[0] == pytest.approx(expected[0], abs=0.1)
    assert times - start == pytest.approx(np.subtract(expected, start), rel=0.01)


def test_channels_are_shared_with_the_spindle_cells():
    relay, regular = map(tcnet.load_model, ("spindle_relay", "cortical_regular"))
    for name in "m", "alpha_h", "I_K", "I_leak":
        assert str(relay.equations[name]) == str(regular.equations[name])
    assert relay.channels == ("leak", "I_KL", "I_Na", "I_K", "I_T", "I_h")
