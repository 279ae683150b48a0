from pathlib import Path

import numpy as np
import pytest

import tcnet
from tcnet import analysis
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation

MORRIS_LECAR = Path(__file__).parent / "models" / "morris_lecar.toml"
GAINS = "g_ee", "g_ei", "g_ie", "g_ii"


def random_rate_models(count):
    generator, model = np.random.default_rng(3), tcnet.load_model("ei_rate")
    for _ in range(count):
        gains, (i_e, i_i) = generator.uniform(0, 5, 4), generator.uniform(-10, 20, 2)
        values = dict(zip(GAINS, gains, strict=True))
        yield model.replace(**values, I_e=f"{i_e} Hz", I_i=f"{i_i} Hz"), gains, (i_e, i_i)


def test_every_fixed_point_of_the_rate_model_and_its_kind():
    kinds = set()
    for model, (g_ee, g_ei, g_ie, g_ii), inputs in random_rate_models(150):
        expected = []
        for active in (0, 0), (0, 1), (1, 0), (1, 1):
            h = np.linalg.solve(
                np.eye(2) - np.array([[g_ee, -g_ei], [g_ie, -g_ii]]) * active, inputs
            )
            expected += [tuple(h)] if tuple(h > 0) == active else []
        found = analysis.equilibria(model)
        states = [list(point.state.values()) for point in found]
        assert np.array(states) == pytest.approx(np.array(sorted(expected)))
        delta, trace = g_ei * g_ie - (g_ee - 1) * (1 + g_ii), g_ee - g_ii - 2
        for point in (point for point in found if min(point.state.values()) > 0):
            assert point.stable == (delta > 0 and trace < 0)
            assert point.kind.endswith("focus") == (trace**2 < 4 * delta)
            kinds.add(point.kind)
    assert {"stable node", "stable focus", "unstable focus", "saddle"} <= kinds


@pytest.mark.slow
def test_stability_verdicts_agree_with_simulation():
    cases = [(m, point) for m, _, _ in random_rate_models(80) for point in analysis.equilibria(m)]
    trials = []
    for model, point in cases:
        beside = {name: f"{h + 1e-6!r} Hz" for name, h in point.state.items()}
        trials.append(Trial(Simulation.of(model.starting_at(**beside), duration="10 s")))
    returned = [
        not outcome.diverged
        and all(abs(outcome.final["cell"][name][0] - h) < 1e-7 for name, h in point.state.items())
        for (_, point), outcome in zip(cases, run_trials(trials), strict=True)
    ]
    assert returned == [point.stable for _, point in cases]
    assert 10 < sum(returned) < len(cases) - 10


def test_the_stability_map_has_an_axis_for_each_parameter():
    grid = analysis.stability_map("ei_rate", {"g_ee": [0.5, 2, 3.2], "g_ei": [0.1, 3]})
    assert [[points[0].kind if points else None for points in row] for row in grid] == [
        ["stable node", "stable focus"],
        [None, "stable focus"],
        [None, "unstable focus"],
    ]


def test_the_hopf_points_of_hodgkin_huxley():
    points = analysis.bifurcations("hodgkin_huxley", "I_app", "0:200").points
    assert [point.kind for point in points] == ["hopf", "hopf"]
    assert [point.value for point in points] == pytest.approx([9.78, 154.52], abs=0.02)


def test_the_folds_of_morris_lecar_are_the_turns_of_its_iv_curve():
    v = np.linspace(-50, 10, 60_001)
    m, w = (1 + np.tanh((v + 1.2) / 18)) / 2, (1 + np.tanh((v - 12) / 17.4)) / 2
    current = 4 * m * (v - 120) + 8 * w * (v + 84) + 2 * (v + 60)
    points = analysis.bifurcations(MORRIS_LECAR, "I_app", "-20:60").points
    assert [point.kind for point in points] == ["fold", "fold"]
    turns = current[v > -20].min(), current[v < -20].max()
    # Two equilibria are told apart until they are within one step, 0.1 mV, of each other.
    bound = np.abs(np.gradient(np.gradient(current, v), v)).max() * 0.05**2 / 2
    assert [point.value for point in points] == pytest.approx(turns, abs=bound)


def test_a_hopf_point_along_a_gain():
    model = tcnet.load_model("ei_rate", g_ei=4)
    (point,) = analysis.bifurcations(model, "g_ee", (2, 4), samples=20).points
    assert (point.kind, point.value) == ("hopf", pytest.approx(3))
    assert point.frequency_hz == pytest.approx(2 / 0.01 / (2 * np.pi), rel=1e-4)


def test_a_reset_model_has_no_equilibrium_beyond_its_threshold():
    (point,) = analysis.bifurcations("lif", "I_app", "0:0.5").points
    assert (point.kind, point.value) == ("threshold", pytest.approx(0.2))
    with pytest.raises(tcnet.TcnetError, match="No equilibrium"):
        analysis.bifurcations("lif", "I_app", "0.3:0.5")


def test_nernst_and_resting_potentials():
    ion = {"inside": "140 mM", "outside": "14 mM", "temperature": "310.15 K"}
    assert float(analysis.nernst_potential(**ion, valence=1)) == pytest.approx(-0.06154, abs=1e-5)
    assert float(analysis.nernst_potential(**ion, valence=-2)) == pytest.approx(0.03077, abs=1e-5)
    with pytest.raises(tcnet.TcnetError, match="kelvin"):
        analysis.nernst_potential(**ion | {"temperature": "37 K"}, valence=1)
    with pytest.raises(tcnet.TcnetError, match="valence"):
        analysis.nernst_potential(**ion, valence=0)
    rest = analysis.resting_potential(tcnet.load_model("lif", I_app="0.1 nA"))
    assert float(rest) == pytest.approx(-0.06)
    with pytest.raises(tcnet.TcnetError, match="no stable equilibrium"):
        analysis.resting_potential(tcnet.load_model("hodgkin_huxley", I_app="20 uA/cm2"))
