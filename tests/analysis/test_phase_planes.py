import numpy as np
import pytest
from scipy.linalg import expm

import tcnet
from tcnet import analysis


def test_nullclines_with_the_others_steady_or_fixed():
    ranges = {"c": "0:40", "q": "0.8:1.01"}
    steady = analysis.phase_plane("stp", ranges)
    c, q = np.concatenate(steady.nullclines["q"]).T
    assert q == pytest.approx(1 / (1 + 0.4 * c**2 / (c**2 + 2500)), abs=1e-4)
    assert np.concatenate(steady.nullclines["c"])[:, 0] == pytest.approx(0.05)
    assert steady.equilibria[0].eigenvalues == pytest.approx([-1 / 30, -1 / 20], rel=1e-5)
    fixed = analysis.phase_plane("stp", ranges, others="fixed")
    assert np.concatenate(fixed.nullclines["q"])[:, 1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("tau_r", "kind"), [(50, "stable degenerate node"), (40, "stable node")])
def test_the_release_plane(tau_r, kind):
    synapse = tcnet.load_synapse("stp", tau_r=f"{tau_r} ms", tau_q="62.5 ms")
    plane = analysis.phase_plane(synapse, {"q": "0:1", "r": "0:1"}, hold={"c": "25 uM"})
    (point,) = plane.equilibria
    assert (point.state["q"], point.state["r"]) == pytest.approx((0.8, 0.2))
    assert (point.kind, point.eigenvalues) == (kind, pytest.approx([-0.02, -1 / tau_r]))


def test_the_eigenvalues_of_a_reduced_plane_are_those_of_its_flow():
    plane = analysis.phase_plane("hodgkin_huxley", {"v": "-65.5:-64.5", "n": "0.315:0.32"})
    (point,) = plane.equilibria
    j, i = np.abs(plane.y - point.state["n"]).argmin(), np.abs(plane.x - point.state["v"]).argmin()
    slopes = [np.gradient(plane.flow[..., k], plane.y, plane.x) for k in range(2)]
    jacobian = [[by_x[j, i], by_y[j, i]] for by_y, by_x in slopes]
    assert point.eigenvalues == pytest.approx(np.sort(np.linalg.eigvals(jacobian))[::-1], rel=0.01)


def test_a_trajectory_against_the_matrix_exponential():
    path = analysis.phase_plane("ei_rate", {"h_e": "0:20", "h_i": "0:20"}).trajectory(
        ("9 Hz", "9 Hz"), "30 ms"
    )
    assert (path.x[-1], path.y[-1]) == pytest.approx([8, 9] + expm([[3, -6], [6, -6]]) @ [1, 0])


def test_forced_trajectories_converge_on_the_closed_form():
    plane = analysis.phase_plane("stp", {"c": "0:20", "r": "0:0.1"}, points=5)
    train = tcnet.PeriodicTrain("20 Hz")
    one, other = (plane.trajectory(start, "600 ms", train) for start in [("0", 0), ("18", 0.09)])
    assert one.x.max() == pytest.approx(0.05 + 10 / (1 - np.exp(-50 / 30)))
    assert (one.x[-1], one.y[-1]) == pytest.approx((other.x[-1], other.y[-1]), rel=1e-5)


def test_a_trajectory_is_reset():
    cell = tcnet.load_model("gif", I_app="0.3 nA", d_1="0 mV")
    plane = analysis.phase_plane(cell, {"v": "-75:-45", "w_1": "0:0.1"}, points=5)
    path = plane.trajectory(("-70", "0"), "30 ms")
    (k,) = np.flatnonzero(np.diff(path.x) < -10)
    assert (path.t_ms[k], path.y[k + 1]) == pytest.approx((20 * np.log(3), 0.02))


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"v": "-80:40"}, "two variables"),
        ({"v": "-80:40", "x": "0:1"}, "Unknown state variable"),
        ({"v": "40:-80", "n": "0:1"}, "end above"),
        ({"v": "0 ms:1 ms", "n": "0:1"}, "unit like mV"),
    ],
)
def test_wrong_planes(ranges, words):
    with pytest.raises(tcnet.TcnetError, match=words):
        analysis.phase_plane("hodgkin_huxley", ranges)
