"""`explain` on planted cells, whose answer is known, and on the thalamocortical cell."""

import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import tcnet
from tcnet.explanation.stages import Stages

# `angle` mixes two noises of one size. It changes every trial, and nothing about their statistics.
PLANTED = tcnet.Model(
    """
    dv/dt = (g_leak*(E_leak - v) + I_app + I_input + sigma*(cos(angle)*a + sin(angle)*b))/C : volt
    da/dt = -a/(5*ms) + sqrt(2/(5*ms))*xi_a : 1
    db/dt = -b/(5*ms) + sqrt(2/(5*ms))*xi_b : 1
    """,
    {
        "C": "200 pF",
        "g_leak": "10 nS",
        "E_leak": "-70 mV",
        "I_app": "0.18 nA",
        "sigma": "50 pA",
        "angle": 0.8,
        "top": "-50 mV",
    },
    initial={"v": "-70 mV", "a": "randn()", "b": "randn()"},
    threshold="v > top",
    reset="v = -70*mV",
    name="planted",
)
SIGNAL = tcnet.FilteredNoise("0 pA", "100 pA")
SMALL = {"trials": 8, "repeats": 6, "duration": "2 s", "dt": "0.1 ms", "progress": False}
ARGUMENTS = "--frozen-noise", "100pA", "--trials", 8, "--repeats", 6, "--duration", "2s"
ARGUMENTS += "--dt", "0.1ms"
RATE_ONLY = ["-68 mV", "-45 mV"]


def explain(model=PLANTED, inputs=SIGNAL, **options):
    return tcnet.explain(model, inputs, **(SMALL | options))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    out = tmp_path_factory.mktemp("explained")
    vary = {"sigma": None, "angle": [0, 1.5], "E_leak": RATE_ONLY, "top": "500 mV"}
    return explain(vary=vary, out=out), out, vary


def test_an_effect_is_the_difference_of_two_driven_scores(planted):
    """The same trials again, by `simulate` and `reliability`."""

    def driven(sigma, repeat):
        run = tcnet.simulate(
            PLANTED.replace(sigma=f"{sigma} pA"),
            SIGNAL,
            trials=8 * (repeat + 1),
            duration="2 s",
            dt="0.1 ms",
            input_seed=repeat,
            control=True,
        )
        trials, control = (list(each.spiketrains)[-8:] for each in (run, run.control))
        value, level = map(tcnet.measures.schreiber, (trials, control))
        return (value - level) / (1 - level)

    each = [driven(50 * 2**0.5, k) - driven(50 / 2**0.5, k) for k in range(6)]
    found = planted[0].effects["sigma"]
    assert found.effect == pytest.approx(np.mean(each), abs=1e-6) and found.effect < -0.1
    reach = 2.5706 * np.std(each, ddof=1) / 6**0.5
    assert found.ci == pytest.approx((found.effect - reach, found.effect + reach), abs=1e-5)
    assert found.is_significant and found.is_significant_at_equal_rate


def test_a_reversal_potential_acts_through_the_rate_alone(planted):
    found = planted[0].effects["E_leak"]
    assert found.is_significant and not found.is_significant_at_equal_rate
    assert abs(found.at_equal_rate) < 0.01
    # 10 nS times the change of the potential has to be made up for.
    assert found.currents == pytest.approx((0.16, -0.07), abs=0.004)
    assert "E_leak may act through the rate alone" in planted[0].summary


def test_the_answer_says_what_is_not_known(planted):
    result = planted[0]
    assert list(result.effects)[-2:] == ["angle", "top"]
    assert math.isnan(result.effects["top"].effect)
    for words in (
        "schreiber with sigma = 5 ms",
        "For angle, the effect could not be told from zero.",
        "top is not ranked, and may matter more than any other: at 500 mV, the cell is silent.",
    ):
        assert words in result.summary


def test_the_files_and_the_dataset_hold_the_numbers(planted, tmp_path):
    result, out, _ = planted
    with (out / "effects.csv").open(encoding="utf-8") as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    sigma = result.effects["sigma"]
    assert list(rows) == list(result.effects) and rows["top"]["effect"] == ""
    assert float(rows["sigma"]["at_equal_rate_ci_high"]) == pytest.approx(sigma.at_equal_rate_ci[1])
    result.dataset.to_netcdf(tmp_path / "effects.nc")
    stored = xarray.load_dataset(tmp_path / "effects.nc").sel(parameter="sigma")
    assert (stored.effect, stored.ci.sel(end="low")) == (sigma.effect, sigma.ci[0])
    titles = [ax.get_title().partition("\n")[0] for ax in result.plot().axes]
    assert {"sigma = 35.4 pA", "sigma = 70.7 pA", "E_leak = -45 mV"} <= set(titles)


def test_it_resumes_and_refuses_another_study(planted):
    result, out, vary = planted
    lost = sorted(out.glob("trials/sides/chunks/*.npz"))[-1]
    lost.unlink()
    kept = {path: path.stat().st_mtime_ns for path in out.glob("trials/*/chunks/*.npz")}
    assert 0 < explain(vary=vary, out=out, dry_run=True).points_left <= 24
    assert str(explain(vary=vary, out=out, workers=1)) == str(result) and lost.exists()
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    with pytest.raises(tcnet.TcnetError, match="holds a different sweep"):
        explain(vary="sigma", out=out)


def test_with_no_folder_it_writes_nothing_and_gives_the_same(planted, monkeypatch):
    result, out, vary = planted
    stages = sorted(path.name.partition("-")[0] for path in (out / "trials").iterdir())
    assert stages == ["equal", "original", "search_rates.json", "sides"]
    monkeypatch.setattr("tcnet.sweeps.storage.Store.of", lambda *_: pytest.fail("it was stored"))
    in_memory = explain(vary=vary)
    assert str(in_memory) == str(result)
    for ours, theirs in zip(in_memory._rasters["sigma"], result._rasters["sigma"], strict=True):
        np.testing.assert_equal(ours.trains, theirs.trains)


def test_a_finished_explanation_simulates_nothing_again(planted, monkeypatch):
    result, out, vary = planted
    monkeypatch.setattr("tcnet.engine.run.processes.Runner.run", lambda *_: pytest.fail("it ran"))
    assert str(explain(vary=vary, out=out)) == str(result)


def test_the_rates_of_a_search_in_format_1_are_read(tmp_path):
    (tmp_path / "trials").mkdir()
    sample = Path(__file__).parents[1] / "data" / "search_rates_v1.json"
    shutil.copy(sample, tmp_path / "trials" / "search_rates.json")
    rates = Stages(original=None, how=None, folder=tmp_path)._searched()
    assert rates["222621fdb87dc492 ['cell', [0], 0.0, 2.0]"] == [6.6875, 5.5625]


def test_a_dose_has_the_effect_of_the_parameter_that_follows_it():
    by_rule = explain(set={"sigma": "sigma*(1 + dose)"}, vary={"dose": [0, 1]}).effects["dose"]
    by_hand = explain(vary={"sigma": ["50 pA", "100 pA"]}).effects["sigma"]
    assert (by_rule.effect, by_rule.at_equal_rate) == (by_hand.effect, by_hand.at_equal_rate)
    with pytest.raises(tcnet.TcnetError, match="I_app restores the rate, and its rule"):
        explain(set={"I_app": "0.18nA*(1 + dose)"}, vary={"dose": [0, 1]})


@pytest.mark.slow
def test_the_command_gives_indices_over_ranges(cli, tmp_path):
    PLANTED.save(path := tmp_path / "planted.toml")
    ranges = "--vary", "sigma=20:150", "--vary", "angle=0:1.5", "--vary", "g_leak", "--sobol", 32
    found = cli("explain", path, *ARGUMENTS, *ranges, "--out", tmp_path / "out", "--json").json
    assert 0.3 < found["driven"] < 0.9
    assert {"effect", "ci", "at_equal_rate", "at_equal_rate_ci"} <= {*found["effects"]["g_leak"]}
    sigma, angle = found["indices"].values()
    assert sigma["total"] > 0.8 and sigma["direction"] == "down"
    assert angle["total"] < 0.15 and found["null_level"] < 0.15
    assert (tmp_path / "out" / "indices.csv").read_text().startswith("parameter,first,")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": None}, "share no input"),
        ({"set": {"sigma": "0 pA"}}, "All trials of planted are identical.*with_noise"),
        ({"set": {"I_app": "-1 nA"}}, "nothing to explain, since planted is silent"),
        ({"inputs": SIGNAL.replace(sigma="0.1 pA")}, "does not clearly drive planted"),
        ({"set": {"g_leak": "-1000 nS", "I_app": "-1 nA"}}, "as it is, .*diverged"),
        ({"measure": "jitter"}, "is a width"),
        ({"repeats": 2}, "repeats must be a whole number, 3 or more"),
        ({"vary": {"sigma": tcnet.Range("0 pA", "90 pA")}, "sobol": 100}, "power of two"),
    ],
)
def test_where_there_is_nothing_to_explain_there_is_no_ranking(options, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        explain(**options)


@pytest.mark.slow
def test_a_cell_that_begins_to_fire_does_not_change_who_is_scored():
    """The second cell has no input, so at most it halves the first one's score."""
    network = tcnet.Network()
    network.add("cells", PLANTED, 2, I_app="0.05 nA")
    network.stimulate("cells[:1]", SIGNAL.replace(mean="150 pA"))
    both, first = (
        explain(network, None, vary={"cells.E_leak": "-55 mV"}, cells=c) for c in (None, 0)
    )
    assert both.driven == pytest.approx(first.driven / 2) and "50 % fire too little" in both.summary
    found, alone = (each.effects["cells.E_leak"].effect for each in (both, first))
    assert found == pytest.approx(alone / 2, abs=1e-6) and "cell 0 of cells" in first.summary


def test_a_side_that_diverges_is_not_ranked():
    with pytest.warns(tcnet.TcnetWarning, match="At g_leak = -1000 nS, .*diverged"):
        result = explain(vary={"g_leak": "-1000 nS"})
    found = result.effects["g_leak"]
    assert math.isnan(found.effect) and math.isnan(found.at_equal_rate)
    assert "diverged" in found.reason and "matters" not in result.summary


@pytest.mark.slow
def test_a_range_that_diverges_has_no_indices():
    with (
        pytest.raises(tcnet.DivergenceError, match="narrow the ranges"),
        pytest.warns(tcnet.TcnetWarning),
    ):
        explain(vary={"g_leak": tcnet.Range("-900 nS", "10 nS")}, sobol=16, trials=2)


@pytest.mark.slow
def test_a_rate_that_cannot_be_matched_has_a_reason():
    result = explain(vary={"top": "5 V", "g_leak": "200 nS"})
    assert result.effects["g_leak"].currents[1] == pytest.approx(3.8, abs=0.1)
    assert "no value of I_app was found" in result.effects["top"].at_equal_rate_reason
    assert math.isnan(explain(vary="sigma", current="angle").effects["sigma"].at_equal_rate)


def briefly(**options):
    return explain(duration="1 s", **options)


@pytest.mark.exhaustive
def test_false_findings_are_rare_and_intervals_cover():
    vary = {"angle": [0, 1.5], "E_leak": RATE_ONLY, "sigma": None}
    long = briefly(vary=vary, repeats=600, seed=10**6).effects
    every = [briefly(vary=vary, seed=100 * k).effects for k in range(200)]
    is_false = [
        each["angle"].is_significant
        or each["angle"].is_significant_at_equal_rate
        or each["E_leak"].is_significant_at_equal_rate
        for each in every
    ]
    assert np.mean(is_false) <= 0.08
    alone = [briefly(vary={"angle": [0, 1.5]}, seed=100 * k).effects["angle"] for k in range(200)]
    assert np.mean([e.is_significant or e.is_significant_at_equal_rate for e in alone]) <= 0.08
    for value, interval in ("effect", "ci"), ("at_equal_rate", "at_equal_rate_ci"):
        for name in vary:
            low, high = np.array([getattr(each[name], interval) for each in every]).T
            truth = getattr(long[name], value)
            covered = np.mean((low <= truth) & (truth <= high))
            assert covered >= 0.91, (name, value)


@pytest.mark.exhaustive
def test_an_idle_range_is_seldom_told_from_no_effect():
    vary = {"angle": tcnet.Range(0, 1.5)}
    every = [briefly(vary=vary, sobol=16, repeats=4, seed=1000 * k) for k in range(100)]
    assert np.mean([each.indices["angle"].is_significant for each in every]) <= 0.08


@pytest.mark.slow
def test_six_effects_in_the_relay_cell_match_an_independent_run():
    """From 0.8 to 1.25 times each value. The reference has four seeds, and is good to 0.02."""
    expected = {
        "g_L": (0.41, 0.34, 10.6, 7.4),
        "g_syn": (0.35, 0.40, 8.0, 10.0),
        "g_KCa": (0.40, 0.36, 10.2, 7.9),
        "g_Na": (0.38, 0.37, 8.9, 9.0),
        "g_KD": (0.36, 0.39, 8.6, 9.3),
        "g_leak": (0.40, 0.35, 8.8, 9.1),
    }
    cell = tcnet.load_model(
        "thalamocortical", I_app="-1 uA/cm2", g_L="0.1 mS/cm2", g_syn="2 mS/cm2"
    )
    vary = {name: [k * cell.parameters[name] for k in (0.8, 1.25)] for name in expected}
    result = tcnet.explain(cell, tcnet.FrozenPoisson("70 Hz", "5 ms"), vary=vary, repeats=20)
    for name, (before, after, *rates) in expected.items():
        assert result.effects[name].effect == pytest.approx(after - before, abs=0.02)
        assert result.effects[name].rate_hz == pytest.approx(rates, abs=0.4)
    assert result.effects["g_Na"].gates == {"m": "fast positive", "h": "fast negative"}


@pytest.mark.slow
def test_a_script_is_explained(cli, tmp_path):
    (path := tmp_path / "cell.py").write_text(
        """from brian2 import *
fuzz, quantum, leak, bias, rate = 1.5*mV, 1*nS, 10*nS, 80*pA, 150*Hz
cell = NeuronGroup(1, '''
    dv/dt = (bias - leak*v + g*(70*mV - v))/(200*pF) + fuzz*xi/sqrt(10*ms) : volt
    dg/dt = -g/(5*ms) : siemens''', threshold='v > 20*mV', reset='v = 0*mV', method='euler')
drive = PoissonGroup(1, rate)
link = Synapses(drive, cell, 'w : siemens', on_pre='g += w')
link.connect()
link.w = 2*quantum
run(3*second)
"""
    )
    found = cli("explain", path, "--freeze", "drive", "--repeats", 4, "--trials", 8, "--json").json
    roles = {name: each["role"] for name, each in found["effects"].items()}
    assert roles == {"fuzz": "noise size", "quantum": "synaptic strength", "leak": "conductance"}
    assert found["current"] == "bias"
    assert (
        found["effects"]["fuzz"]["ci"][1] < 0 < found["effects"]["quantum"]["at_equal_rate_ci"][0]
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer(planted):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert str(explain(vary=planted[2], scheduler=client)) == str(planted[0])
