import subprocess
import sys

import numpy as np
import pytest
from measures.trains import locked, neo_trains

import tcnet
from tcnet.plots.reliability import plot_reliability


def write(path, trials):
    path.write_text("".join(" ".join(map(str, train)) + "\n" for train in trials))
    return path


@pytest.fixture
def control(tmp_path):
    return write(tmp_path / "control.txt", locked())


def test_the_table_says_what_was_read(cli, control):
    outcome = cli("reliability", control, "--unit", "ms", "--window", "0s:1s")
    spikes = sum(map(len, locked()))
    assert f"Read 12 trials, {spikes} spikes, window 0 s to 1 s, unit ms" in outcome.out
    assert f"{tcnet.measures.goard(neo_trains(locked(), 1000)):.3f}" in outcome.out


def test_json_holds_the_scores_with_their_settings(cli, control):
    options = ["--measure", "schreiber", "--set", "schreiber.sigma=2ms", "--json"]
    score = cli("reliability", control, "--unit", "ms", *options).json["measures"]["schreiber"]
    trains = neo_trains(locked(), 1000)
    assert score["value"] == pytest.approx(tcnet.measures.schreiber(trains, sigma="2 ms"))
    assert score["chance"] < score["ci"][0] < score["value"] < score["ci"][1]


def test_a_silent_cell_is_null_and_can_be_drawn(cli, tmp_path):
    (tmp_path / "silent.csv").write_text("trial,time_ms\n1,\n2,\n")
    options = ["--window", "0s:1s", "--json", "--plot", tmp_path / "silent.png"]
    output = cli("reliability", tmp_path / "silent.csv", *options).json
    assert {score["value"] for score in output["measures"].values()} == {None}
    assert (tmp_path / "silent.png").read_bytes().startswith(b"\x89PNG")


def test_two_conditions_are_compared(cli, control, tmp_path):
    drug = write(tmp_path / "drug.txt", locked(1, jitter=8))
    output = cli(
        "reliability", control, "--versus", drug, "--unit", "ms", "--window", "0s:1s", "--json"
    )
    row = output.json["measures"]["schreiber"]
    assert row["difference"] == pytest.approx(row["a"] - row["b"])
    assert row["ci"][0] > 0
    assert row["p_value"] < 0.001


def test_all_files_after_versus_are_the_second_condition(cli, control, tmp_path):
    others = [write(tmp_path / f"drug{k}.txt", locked(k, count=5)) for k in (1, 2, 3)]
    for versus in (["--versus", others[0]], [f"--versus={others[0]}"]):
        output = cli("reliability", control, *versus, *others[1:], "--unit", "ms", "--json").json
        assert (output["a"]["trials"], output["b"]["trials"]) == (12, 15)


def test_two_conditions_of_one_table_are_compared(cli, tmp_path):
    conditions = {"none": locked(), "TTX": locked(1, jitter=8)}
    rows = [
        f"{drug},{number},{time}"
        for drug, trials in conditions.items()
        for number, train in enumerate(trials)
        for time in train
    ]
    (table := tmp_path / "both.csv").write_text("\n".join(["Drug,Sweep #,time_ms", *rows]))
    assert "--where Drug=VALUE" in cli("reliability", table).err
    options = "--where drug=none --versus-where drug=TTX --window 0s:1s --json"
    row = cli("reliability", table, *options.split()).json["measures"]["schreiber"]
    alone = [tcnet.measures.schreiber(neo_trains(each, 1000)) for each in conditions.values()]
    assert [row["a"], row["b"]] == pytest.approx(alone)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--unit ms or --unit s"),
        ("--unit mV", "a unit of time"),
        ("--unit ms --window 0:5", "needs a unit"),
        ("--unit ms --measure isi", "Unknown measure"),
        ("--unit ms --set sigma=2ms", "must name its measure"),
        ("--unit ms --layout row", "Did you mean 'rows'"),
        ("--unit ms --surrogates -1", "whole number"),
        ("--unit ms --where a=1 --where a=2", "--versus-where"),
        ("--unit ms --trials 3", "12 or more"),
        ("--unit ms --onsets nowhere.txt", "already"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(cli, control, options, message):
    outcome = cli("reliability", control, *options.split())
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("name", "text", "is_advised"),
    [("a.csv", "time_ms\n5\n7\n", True), ("one train.csv", "trial,time_ms\n1,5\n1,7\n", False)],
)
def test_rows_are_advised_by_the_layout_and_not_by_the_name(cli, tmp_path, name, text, is_advised):
    (tmp_path / name).write_text(text)
    message = cli("reliability", tmp_path / name).err
    assert "needs at least 2 trials" in message
    assert ("--layout rows" in message) == is_advised


def test_the_summary_of_several_files_says_that_each_is_one_train(tmp_path):
    paths = [write(tmp_path / f"rep{k}.txt", [[5 + k, 20]]) for k in (1, 2)]
    assert tcnet.read_trials(paths, unit="ms").summary.endswith("from 2 files (one train each).")
    assert tcnet.read_trials(paths[0], unit="ms").summary.endswith("from rep1.txt (one train).")


def test_a_window_may_pass_the_last_spike_of_a_file_that_gives_none(control):
    result = tcnet.reliability(tcnet.read_trials(control, unit="ms"), "goard", window="0s:2s")
    assert result["goard"].value == pytest.approx(tcnet.measures.goard(neo_trains(locked(), 2000)))


def test_the_figure_shows_every_spike_event_and_score():
    trains = neo_trains(locked(), 1000)
    result = tcnet.reliability(trains, ["mainen", "goard"], surrogates=9)
    raster, psth, correlogram, scores = plot_reliability(trains, result).axes
    assert raster.lines[0].get_xdata()[::3] == pytest.approx(np.concatenate(locked()))
    assert psth.patches[0].get_data().values.mean() == pytest.approx(result.spikes / 12)
    assert len(psth.lines[0].get_xdata()) == len(tcnet.measures.mainen_events(trains)) > 0
    assert correlogram.lines[0].get_ydata().max() > 3
    assert list(scores.lines[0].get_xdata()) == [score.chance for score in result.values()]


@pytest.mark.slow
def test_the_command_does_not_import_brian2(control):
    command = [sys.executable, "-X", "importtime", "-m", "tcnet", "reliability", control]
    imported = subprocess.run([*command, "--unit", "ms"], capture_output=True, check=True).stderr
    assert b"numba" in imported
    assert b"brian2" not in imported
    assert b"elephant" not in imported
