"""Driven scores in a sweep: stored, resumed and renewed like the rest."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sweeps.studies import CELL, cell, chunk_files, rows, run, stamps, train

import tcnet

DATA = Path(__file__).parents[1] / "data"
DETAILS = "_driven", "_control", "_driven_low", "_driven_high", "_driven_p"


def details(score):
    return [score.driven, score.control, *score.driven_ci, score.driven_p]


def test_a_frozen_input_is_scored_against_its_control_by_default(tmp_path):
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        result = run(tmp_path, measures=None, trials=8)
    assert list(rows(tmp_path)[0])[2:7] == [
        "rate_hz",
        "mainen",
        "isi_correlation",
        "isi_reliability",
        "schreiber_driven",
    ]
    assert result.plot().axes[0].get_title("left") == "Schreiber correlation, driven"
    point = cell().replace(I_app="0.2 nA", g_leak="12 nS")
    alone = tcnet.simulate(point, train(), trials=8, duration="0.5 s", control=True)
    mapped = result.dataset.sel(I_app=0.2, g_leak=12)
    for name, score in tcnet.reliability(alone, ["schreiber", "mainen", "isi_reliability"]).items():
        assert [float(mapped[name + suffix]) for suffix in DETAILS] == pytest.approx(details(score))
    control = result.spiketrains(I_app="0.2 nA", g_leak="12 nS", control=True)
    assert np.concatenate(control) == pytest.approx(np.concatenate(alone.control.spiketrains))
    assert "control=True" in result.command(0)


def test_a_weight_of_zero_drives_nothing(tmp_path):
    result = run(tmp_path, {"input.weight": [0, 10]}, measures="all_driven", trials=10)
    names = [name for name in result.dataset if name.endswith("_driven")]
    assert {float(result.dataset[name][0]) for name in names} == {0}
    assert result.dataset.schreiber_driven[1] > 0.2


def test_a_control_is_added_to_stored_trials_and_resumed(tmp_path, no_simulation):
    folder, options = tmp_path / "later", {"trials": 100, "duration": "0.2 s"}
    with pytest.warns(tcnet.TcnetWarning, match="map isi_reliability_driven"):
        plain = run(folder, **options)
    assert not (folder / "controls").exists()
    with pytest.raises(tcnet.TcnetError, match="simulates only their control"):
        plain.rescore("schreiber_driven")
    kept = stamps(chunk_files(folder))
    options["measures"] = "schreiber_driven"
    expected = run(tmp_path / "at once", **options).dataset
    assert run(folder, **options).dataset.identical(expected)

    (folder / "controls" / "00000001.npz").write_bytes(b"damaged")
    (folder / "scores" / "00000001.json").unlink()
    with pytest.warns(tcnet.TcnetWarning, match="1 of 6 points are pending"):
        tcnet.open_sweep(folder)
    with pytest.warns(tcnet.TcnetWarning, match="Damaged chunks"):
        assert run(folder, **options).dataset.identical(expected)
    assert stamps(chunk_files(folder)) == kept
    no_simulation()
    rescored = run(folder, **options).rescore("gamma_driven").dataset.gamma_driven
    assert np.isfinite(rescored[1:]).all()


def test_a_driven_score_needs_a_shared_input(tmp_path):
    with pytest.raises(tcnet.TcnetError, match="share no input"):
        tcnet.sweep(cell(), vary={"I_app": ["0.3 nA"]}, measures="mainen_driven", out=tmp_path)
    assert not (tmp_path / "sweep.json").exists()


def test_a_lead_in_is_part_of_the_sweep(tmp_path):
    options = {"vary": {"input.amplitude": ["0 nA", "0.4 nA"]}, "out": tmp_path, "trials": 10}
    options |= {"model": cell(), "inputs": tcnet.Step("0.4 nA"), "duration": "0.1 s"}
    result = tcnet.sweep(**options, lead_in="0.2 s")
    assert result.dataset.schreiber_driven[0] == 0
    assert "lead_in='0.2 s'" in result.command(1)
    with pytest.raises(tcnet.TcnetError, match=r"the lead-in is 0\.2 s there"):
        tcnet.sweep(**options, lead_in="0.3 s")


def test_the_interval_over_input_seeds_covers_their_spread(tmp_path):
    vary = {"input.weight": [4]}
    data = run(tmp_path, vary, measures="schreiber_driven", trials=60, repeats=6).dataset
    scores, pooled = data.schreiber_driven.values[0], data.isel(input_seed=0).squeeze()
    expected = stats.t.interval(0.95, 5, scores.mean(), stats.sem(scores))
    ends = float(pooled.schreiber_driven_mean_low), float(pooled.schreiber_driven_mean_high)
    assert ends == pytest.approx(expected)


@pytest.mark.slow
def test_a_network_maps_the_mean_of_its_cells(tmp_path):
    network = tcnet.Network()
    network.add("cells", cell(), 3)
    network.stimulate("cells", train())
    options = {"trials": 8, "duration": "0.5 s"}
    data = tcnet.sweep(
        network, vary={"input.weight": [5]}, measures="schreiber_driven", out=tmp_path, **options
    ).dataset.squeeze()
    alone = tcnet.simulate(network.replace({"input.weight": 5}), control=True, **options)
    scores = [tcnet.reliability(alone.trains("cells", k), "schreiber") for k in range(3)]
    mean = np.mean([each["schreiber"].driven for each in scores])
    assert float(data.schreiber_driven) == pytest.approx(mean)
    assert data.schreiber_driven_low < mean < data.schreiber_driven_high


@pytest.mark.slow
def test_settings_reach_the_scores_and_never_leave_stale_ones(tmp_path, cli):
    command = "sweep", *CELL, "--vary", "I_app=0.2,0.3", "--trials", 5, "--out", tmp_path
    command += "--measure", "schreiber", "--measure", "schreiber_driven", "--set", "g_leak=9"

    def check(sigma):
        result = tcnet.open_sweep(tmp_path)
        trials, control = (result.spiketrains(1, control=kind) for kind in (False, True))
        settings = {"schreiber": {"sigma": sigma}}
        score = tcnet.reliability(trials, "schreiber", settings=settings, control=control)
        found = [float(rows(tmp_path)[1][f"schreiber{suffix}"]) for suffix in ("", *DETAILS)]
        assert found == pytest.approx([score["schreiber"].value, *details(score["schreiber"])])
        return result

    assert cli(*command, "--set", "schreiber.sigma=2ms").code == 0
    assert (
        cli(*check("2 ms").command(1).replace("'", "").replace(" nA", "nA").split()[1:]).code == 0
    )
    assert cli("rescore", tmp_path, "--set", "schreiber.sigma=9ms").code == 0
    assert cli("rescore", tmp_path, "--measure", "goard").code == 0
    assert "schreiber.sigma = 9 ms" in check("9 ms").plot().texts[1].get_text()
    assert cli(*command).code == 0
    check("5 ms")
    assert "add it to the measures" in cli(*command, "--set", "gamma.delta=1ms").err


def test_scores_that_were_corrected_are_renewed_from_the_spikes(tmp_path, no_simulation):
    folder = shutil.copytree(DATA / "sweep_version_1", tmp_path / "old")
    stale = json.loads((folder / "scores" / "00000000.json").read_text())["scores"]
    no_simulation()
    with pytest.warns(tcnet.TcnetWarning, match="corrected mainen since"):
        opened = tcnet.open_sweep(folder)
    renewed = [tcnet.measures.mainen(opened.spiketrains(point)) for point in range(2)]
    assert list(opened.dataset.mainen.values) == pytest.approx(renewed)
    assert renewed != pytest.approx(stale["mainen"])
    assert list(opened.dataset.isi_reliability.values) == stale["isi_reliability"]
    with pytest.warns(tcnet.TcnetWarning, match="renewed from the spikes"):
        opened.rescore()
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        assert list(tcnet.open_sweep(folder).dataset.mainen.values) == pytest.approx(renewed)


def test_a_sweep_in_format_2_opens():
    result = tcnet.open_sweep(DATA / "sweep_version_2")
    trials, control = (result.spiketrains(1, control=kind) for kind in (False, True))
    settings = {"schreiber": {"sigma": "2 ms"}}
    score = tcnet.reliability(trials, "schreiber", control=control, settings=settings)["schreiber"]
    assert float(result.dataset.schreiber_driven[1]) == pytest.approx(score.driven)


def test_a_map_over_one_parameter_shows_the_interval(tmp_path):
    result = run(tmp_path, {"g_leak": ["10 nS", "12 nS"]}, measures="schreiber_driven", trials=8)
    driven, rate = result.plot().axes
    heights = driven.collections[0].get_paths()[0].vertices[:, 1]
    data = result.dataset
    assert (heights.min(), heights.max()) == pytest.approx(
        (float(data.schreiber_driven_low.min()), float(data.schreiber_driven_high.max()))
    )
    assert not rate.collections
