"""`--by`, `--cell all` and `tcnet inspect`."""

import csv
import shlex

import numpy as np
import pytest
from lab_files import step, voltage, write_atf, write_phy, write_rows
from measures.trains import locked, neo_trains
from scipy.io import savemat

import tcnet
from tcnet.plots import plot_groups

pytestmark = pytest.mark.filterwarnings("ignore::tcnet.errors.TcnetWarning")

QUICK = "--measure", "schreiber", "--window", "0s:1s"


def poisson(seed, trials=8):
    generator = np.random.default_rng(seed)
    return [np.sort(generator.uniform(0, 1000, generator.poisson(10))) for _ in range(trials)]


def table_of(path, cells, column="unit"):
    rows = [
        (k, n, t) for k, trials in cells.items() for n, train in enumerate(trials) for t in train
    ]
    return write_rows(path, rows, f"{column},trial,time_ms")


def test_each_row_is_that_cell_alone_with_its_p_value_adjusted(cli, tmp_path):
    cells = {"2": locked(count=8), "10": poisson(1), "=x": poisson(2)}
    path, out = table_of(tmp_path / "units.csv", cells), tmp_path / "scores.csv"
    outcome = cli("reliability", path, "--cell", "all", *QUICK, "--json", "--out", out)
    rows = {group["label"]: group["measures"]["schreiber"] for group in outcome.json["groups"]}
    assert "3/3 groups" in outcome.err
    for label, trials in cells.items():
        alone = tcnet.reliability(neo_trains(trials, 1000), "schreiber")["schreiber"]
        assert [rows[label]["value"], rows[label]["p_value"]] == pytest.approx(
            [alone.value, alone.p_value]
        )
    low, middle, high = sorted(rows.values(), key=lambda row: row["p_value"])
    expected = [3 / 120, min(1.5 * middle["p_value"], high["p_value"]), high["p_value"]]
    assert [row["p_adjusted"] for row in (low, middle, high)] == pytest.approx(expected)
    written = {row["label"]: row for row in csv.DictReader(out.read_text().splitlines())}
    assert set(written) == {"2", "10", "'=x"}
    assert float(written["2"]["schreiber_p_adjusted"]) == pytest.approx(3 / 120)


@pytest.mark.slow
def test_no_locking_is_found_among_many_independent_cells():
    groups = {seed: neo_trains(poisson(seed), 1000) for seed in range(60)}
    # With fewer surrogates, no adjusted p-value could be under 0.05, and this could not fail.
    rows = tcnet.reliability_by_group(groups, "schreiber", surrogates=1249).values()
    assert sum(row.scores["schreiber"].p_value < 0.05 for row in rows) >= 2
    assert min(row.p_adjusted["schreiber"] for row in rows) > 0.05


def test_the_table_and_the_figure_have_a_row_for_each_condition(tmp_path):
    cells = {"dim": poisson(1), "bright": locked(count=8), "once": poisson(2, 1)}
    groups = tcnet.read_groups(
        table_of(tmp_path / "a.csv", cells, "light"), by="light", window="0s:1s"
    )
    result = tcnet.reliability_by_group(groups, "schreiber")
    assert [row[:2] for row in result.table()] == [
        ["light", "trials"],
        ["bright", "8"],
        ["dim", "8"],
        ["once", "1"],
    ]
    raster, _, scores = plot_groups(groups, result).axes
    assert [label.get_text() for label in raster.get_yticklabels()] == ["bright", "dim", "once"]
    assert scores.lines[0].get_xydata().tolist() == [
        [result["bright"].scores["schreiber"].corrected, 0]
    ]


def test_each_cell_has_its_own_control(cli, tmp_path):
    trials = table_of(tmp_path / "a.csv", {1: locked(count=8), 2: poisson(1)})
    control = table_of(tmp_path / "b.csv", {1: poisson(2), 2: poisson(3)})
    output = cli(
        "reliability", trials, "--control", control, "--cell", "all", *QUICK, "--json"
    ).json
    first, second = (group["measures"]["schreiber"] for group in output["groups"])
    assert first["driven_p_adjusted"] == pytest.approx(2 * first["driven_p"])
    assert first["driven"] > 0.5 > second["driven"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--by nothing", "Unknown column 'nothing'"),
        ("--by trial --cell 1", "no group has them"),
        ("--cell all --versus FILE", "--versus compares two"),
        ("--cell all --out FILE", "would write over"),
        ("--cell all --out a.txt", "must end in .csv"),
        ("--cell 1 --traces", "needs --plot"),
        ("--cell 1 --sweeps 3-1", "0,2,5-9"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(cli, tmp_path, options, message):
    path = table_of(tmp_path / "a.csv", {1: poisson(1, 2), 2: poisson(2, 2)})
    outcome = cli(
        "reliability", path, *(path if word == "FILE" else word for word in options.split())
    )
    assert outcome.code == 2
    assert message in outcome.err


SWEEPS = {
    ("Vm", "mV"): [voltage([50 + n]) for n in range(4)],
    ("Im", "pA"): [step(50), step(90)] * 2,
}
INSPECTED = {
    "it's $(here).csv": (
        lambda p: table_of(p, {"a": poisson(1), "b": poisson(2)}, "Bath; mM"),
        "Bath; mM: a, b",
        2,
    ),
    "units.csv": (lambda p: table_of(p, {n: poisson(n) for n in range(3)}), "Units (3)", 3),
    "steps.atf": (lambda p: write_atf(p, SWEEPS), "current: 50pA, 90pA", 2),
    "raster.mat": (
        lambda p: savemat(p, {"r": np.eye(4, 90, 5), "drug": [0, 1, 0, 1]}),
        "--bin 1ms is a guess",
        2,
    ),
}


@pytest.mark.parametrize("name", INSPECTED)
def test_inspect_prints_a_command_that_works(cli, tmp_path, name):
    write, shown, groups = INSPECTED[name]
    write(path := tmp_path / name)
    assert shown in cli("inspect", path).out
    command = shlex.split(cli("inspect", path, "--json").json["command"])
    assert len(cli(*command[1:], "--measure", "schreiber", "--json").json["groups"]) == groups


def test_inspect_says_what_is_missing(cli, tmp_path):
    found = tcnet.io.inspect_file(
        write_phy(tmp_path / "phy", {1: [0.1], 4: [0.2]}, groups={1: "good", 4: "mua"})
    )
    assert (found.contents["units"], found.conditions) == (["1", "4"], {"group": ["good", "mua"]})
    assert found.command.endswith("--cell all --onsets ONSETS.txt")
    (tmp_path / "a.pdf").write_bytes(b"%PDF-1.7")
    assert cli("inspect", tmp_path / "a.pdf").code == 2
