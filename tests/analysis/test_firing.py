import csv
from pathlib import Path

import numpy as np
import pytest

import tcnet
from tcnet import analysis
from tcnet.analysis.sweep_columns import MODEL_MEASURES

MODELS = Path(__file__).parent / "models"
MORRIS_LECAR = MODELS / "morris_lecar.toml"


def test_hodgkin_huxley_on_the_command_line(cli, tmp_path):
    result = cli("analyze", "hodgkin_huxley", "--current", "0:20", "--out", tmp_path, "--json").json
    assert result["excitability"] == "2*"
    assert 6.2 < result["onset_current"] < 6.3
    assert result["bistable_range"] == pytest.approx([6.3, 9.8], abs=0.15)
    assert result["resting_potential_mV"] == pytest.approx(-65, abs=0.01)
    assert {name: gate["feedback"] for name, gate in result["gates"].items()} == {
        "m": "positive",
        "h": "negative",
        "n": "negative",
    }
    with (tmp_path / "fi_curves.csv").open() as file:
        rates = {float(row[0]): (float(row[1]), float(row[3])) for row in [*csv.reader(file)][1:]}
    assert rates[6] == (0, 0)
    assert rates[7] == (0, pytest.approx(58.31, abs=0.1))
    assert rates[9][0] == 0 < rates[9][1]
    assert rates[20] == pytest.approx((86.46, 86.46), abs=0.1)
    assert (tmp_path / "analysis.png").stat().st_size > 20_000


def test_a_textbook_type_1_model_from_its_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("analyze", MORRIS_LECAR, "--json").json
    assert (result["excitability"], result["rest_lost_by"]) == ("1", "fold")
    assert result["onset_current"] == pytest.approx(39.96, abs=0.01)
    assert result["onset_rate_hz"] < 0.5
    assert result["bistable_range"] is None
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "bistable", "cause"),
    [
        # The Hopf and homoclinic cases of Ermentrout & Terman 2010, chapter 3.
        (
            {"g_Ca": "4.4 mS/cm2", "V3": "2 mV", "V4": "30 mV", "phi": "0.04/ms"},
            (88.3, 93.86),
            "hopf",
        ),
        ({"phi": "0.23/ms"}, (35, 39.96), "fold"),
    ],
)
def test_the_bistable_cases_of_morris_lecar(values, bistable, cause):
    cell = analysis.excitability(tcnet.load_model(MORRIS_LECAR, **values))
    assert (cell.type, cell.rest_lost_by) == ("2*", cause)
    assert cell.bistable_range == pytest.approx(bistable, abs=0.1)


@pytest.mark.slow
def test_type_2_at_a_supercritical_hopf_point():
    cell = tcnet.Model(
        """dx/dt = ((I_app - x**2 - y**2)*x - y)/(10*ms) : 1
        dy/dt = ((I_app - x**2 - y**2)*y + x)/(10*ms) : 1""",
        {"I_app": 0},
        initial={"x": 0.1, "y": 0},
        threshold="x > 0.5",
    )
    found = analysis.excitability(cell, "-1:1")
    assert (found.type, found.rest_lost_by, found.bistable_range) == ("2", "hopf", None)
    assert (found.rest_lost_at, found.onset_current) == pytest.approx((0, 0.25), abs=1e-3)
    assert found.onset_rate_hz == pytest.approx(100 / (2 * np.pi), rel=1e-3)


@pytest.mark.slow
def test_a_noisy_model_with_names_of_its_own():
    cell = analysis.excitability(MODELS / "wang_buzsaki.toml")
    assert (cell.type, cell.parameter, cell.unit) == ("1", "I_ext", "pA")
    assert cell.onset_current == pytest.approx(16.01, abs=0.02)


def test_the_integrate_and_fire_cell_against_its_closed_form():
    result = tcnet.analyze("lif", ("0.105 nA", "505 pA"))
    assert (result.excitability.type, result.gates) == ("1", {})
    assert result.excitability.onset_current == pytest.approx(0.2, rel=1e-4)
    drive = 100 * result.fi_curves.currents
    expected = [1e3 / (20 * np.log(d / (d - 20))) if d > 20 else 0 for d in drive]
    assert result.fi_curves.up.rate_hz == pytest.approx(expected, rel=3e-3)
    assert any("no gates" in note for note in result.notes)


def test_only_the_tables_that_apply_are_written(tmp_path):
    written = tcnet.analyze("lif", "0:0.5").write_tables(tmp_path / "lif")
    assert written == list(tmp_path.glob("lif/*.csv")) == [tmp_path / "lif" / "fi_curves.csv"]
    assert written[0].read_text().startswith("I_app (nA),up_hz,up_pattern,down_hz,down_pattern\n")


@pytest.mark.slow
def test_a_cell_with_only_an_input_and_with_escape_noise():
    cell = tcnet.Model(
        "dv/dt = (10*nS*(-70*mV - v) + I_input)/(200*pF) : volt",
        {"width": "2 mV"},
        threshold="v > -50*mV + width*log(rand())",
        reset="v = -70*mV",
    )
    assert analysis.excitability(cell).onset_current == pytest.approx(0.2, rel=1e-4)


def test_no_firing_in_the_range_is_said_and_the_rest_runs(cli):
    outcome = cli("analyze", "hodgkin_huxley", "--current", "-2:2", "--json")
    assert outcome.json["excitability"] is outcome.json["onset_current"] is None
    assert "does not keep firing" in outcome.err
    assert len(outcome.json["gates"]) == 3
    assert not any(outcome.json["fi_curves"]["up_hz"])


def test_no_equilibrium_is_said_and_the_rest_runs(cli):
    outcome = cli("analyze", "lif", "--set", "I_app=0.4", "--current", "0.3:0.5", "--json")
    assert "No equilibrium" in outcome.err
    assert "begins below the range" in outcome.err
    assert outcome.json["excitability"] == "1"


def test_a_model_that_is_no_cell(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = cli("analyze", "ei_rate")
    assert "stable focus at h_e = 8 Hz, h_i = 9 Hz" in outcome.out
    assert "no applied current" in outcome.err
    assert (tmp_path / "ei_rate_analysis" / "analysis.png").exists()


def test_a_divergence_is_never_taken_for_silence():
    runs_away = tcnet.load_model("lif", g_leak="-1 uS")
    result = tcnet.analyze(runs_away, "-2:-1")
    assert result.excitability is result.fi_curves is None
    assert any("diverged" in note for note in result.notes)


@pytest.mark.parametrize(
    ("span", "words"), [("5", "START:STOP"), ("5:1", "end above"), ("0mV:5mV", "needs a unit like")]
)
def test_a_wrong_range(cli, span, words):
    outcome = cli("analyze", "hodgkin_huxley", "--current", span)
    assert outcome.code == 2
    assert words in outcome.err


def test_what_does_not_apply_is_mapped_as_nan():
    rates = tcnet.load_model("ei_rate")
    assert all(np.isnan(measure.compute(rates)) for measure in MODEL_MEASURES.values())


@pytest.mark.slow
def test_a_sweep_maps_the_type_and_the_pattern(tmp_path):
    data = tcnet.sweep(
        tcnet.load_model(MORRIS_LECAR, I_app="40.5 uA/cm2"),
        vary={"phi": ["0.067/ms", "0.23/ms"]},
        trials=2,
        duration="3 s",
        measures=["excitability", "firing_pattern"],
        out=tmp_path / "s",
    ).dataset
    assert [data.excitability.categories[int(k)] for k in data.excitability] == ["1", "2*"]
    assert data.firing_pattern.categories[int(data.firing_pattern[0])] == "tonic"


@pytest.mark.slow
def test_slow_bursts_leave_no_gap_in_the_fi_curve():
    curves = analysis.fi_curves("thalamocortical", "-2:0", steps=16)
    assert (curves.up.rate_hz > 5).all()
    assert (curves.down.rate_hz > 5).all()
    assert (curves.up.pattern[0], curves.up.pattern[-1]) == ("bursting", "tonic")
