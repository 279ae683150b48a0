import numpy as np
import pytest

import tcnet
from tcnet import analysis


def test_the_published_example_of_the_index():
    bits = [1, 0, 1, 0, 1, 1, 1, 0, 1, 1, 1]
    found = analysis.binary_index(np.cumsum([10, *(2 * bit - 1 for bit in bits)]))
    assert (list(found.bits), found.index, found.kind) == (bits, 0.68310546875, "mixed")


@pytest.mark.parametrize(
    ("amplitudes", "kind", "index"),
    [
        ([1, 2, 3], "facilitating", 0.75),
        ([3, 2, 1], "depressing", 0),
        ([2, 3, 1], "biphasic", 0.5),
        ([1, 1 + 1e-7, 1], "constant", 0),
    ],
)
def test_kinds(amplitudes, kind, index):
    found = analysis.binary_index(amplitudes)
    assert (found.kind, found.index) == (kind, index)
    ratios = found.paired_pulse_ratio, found.steady_state_ratio
    assert ratios == pytest.approx(np.divide(amplitudes[1:], amplitudes[0]))


@pytest.mark.parametrize("amplitudes", [[1], [1, np.nan], [1, -1]])
def test_wrong_amplitudes(amplitudes):
    with pytest.raises(tcnet.TcnetError, match="two or more"):
        analysis.binary_index(amplitudes)


def test_amplitudes_match_the_reference(reference):
    cases = reference("plasticity")["cases"]
    axes = {name: sorted({case[f"{name}_ms"] for case in cases}) for name in ("tau_r", "tau_q")}
    grid = analysis.plasticity_map("stp", {k: [f"{x} ms" for x in xs] for k, xs in axes.items()})
    for case in cases:
        found = grid[tuple(axes[name].index(case[f"{name}_ms"]) for name in axes)]
        assert found.amplitudes == pytest.approx(case["amplitudes"], rel=1e-3)


def test_the_presets_and_a_period_that_is_no_multiple_of_the_step():
    assert analysis.plasticity("stp_depressing").kind == "depressing"
    assert analysis.plasticity(tcnet.load_synapse("stp_facilitating")).kind == "facilitating"
    settled = analysis.plasticity("stp_facilitating", "23 Hz", pulses=30).amplitudes[20:]
    assert np.ptp(settled) < 1e-7 * settled[0]


@pytest.mark.slow
def test_the_response_of_tsodyks_markram_is_found():
    # Half of the resources are used, and recover for 50 ms less the time that they stay active.
    recovered = 1 - 0.5 * np.exp(-50 / 800) * 800 / 797
    found = analysis.plasticity("tsodyks_markram")
    assert found.paired_pulse_ratio == pytest.approx(recovered, rel=1e-3)


def test_a_random_release_is_taken_at_its_mean():
    unreliable = tcnet.Mechanism("dq/dt = -q/ms : 1", on_spike="q += weight*int(rand() < 0.3)")
    assert analysis.pulse_peaks(unreliable, "q", pulses=1) == pytest.approx([0.3])


def test_the_closed_form_of_calcium():
    a = np.exp(-25 / 30)
    peaks = analysis.pulse_peaks(tcnet.load_model("stp", c_inf="0 uM"), "c", "40 Hz", pulses=6)
    assert peaks == pytest.approx(10 * (1 - a ** np.arange(1, 7)) / (1 - a))
    with pytest.raises(tcnet.TcnetError, match="no closed form"):
        analysis.pulse_peaks("stp", "r")
    with pytest.raises(tcnet.TcnetError, match="on_spike"):
        analysis.plasticity("lif")
