"""A warning points at the user's own line, and speaks of keywords where the user writes Python."""

import ast
import re
import warnings
from pathlib import Path

import neo
import pytest
import quantities as pq

import tcnet
from tcnet.errors import TcnetWarning

PACKAGE = Path(tcnet.__file__).parent
CELL = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
SIGNAL = tcnet.FilteredNoise("0 pA", "100 pA")
STEP = tcnet.Step("1 pA", "5 ms")
TRAINS = [neo.SpikeTrain([100, 100, 300], 1000, "ms"), neo.SpikeTrain([110, 320], 900, "ms")]
LATE = neo.SpikeTrain([20], 30, "ms", t_start=10 * pq.ms)
FAST = tcnet.Poisson("10 Hz", synapse=tcnet.load_synapse("exponential", tau="0.001 ms"))
VARY = {"I_app": tcnet.Range("0.2 nA", "0.3 nA")}
SMALL = {"trials": 2, "duration": "0.2 s", "measures": "schreiber", "progress": False}

# Each call has a line to itself.
CALLS = {
    "a measure": lambda: tcnet.measures.schreiber(TRAINS),
    "scores": lambda: tcnet.reliability(TRAINS, "goard", surrogates=0),
    "notes told later": lambda: tcnet.reliability_by_group({"a": TRAINS}, "goard", surrogates=0),
    "a comparison": lambda: tcnet.compare(TRAINS, TRAINS, "schreiber"),
    "a reader": lambda: tcnet.read_trials("cell.csv", threshold="0 mV"),
    "a dataclass": lambda: tcnet.SpikeTimes(LATE),
    "a method": lambda: tcnet.Network().add("inputs", tcnet.Poisson("5 Hz", weight=2)),
    "a simulation": lambda: tcnet.simulate(CELL, SIGNAL + STEP, control=True),
    "worker threads": lambda: tcnet.simulate("lif", FAST, trials=64, duration="10 ms", workers=2),
    "a sweep": lambda: tcnet.sweep(CELL, SIGNAL, vary=VARY, sobol=3, out="map", **SMALL),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_warning_points_at_the_call_and_names_no_flag(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("cell.csv").write_text("trial,time_ms\n1,10\n1,10\n2,12\n")
    with pytest.warns(TcnetWarning) as caught:
        call()
    ours = [each for each in caught if each.category is TcnetWarning]
    assert {(w.filename, w.lineno) for w in ours} == {(__file__, call.__code__.co_firstlineno)}
    assert [w.message for w in ours if re.search(r"--[a-z]", str(w.message))] == []


def test_within_your_own_measure_it_points_at_that():
    def mine(trains):
        return tcnet.measures.goard(trains, bin_width="300 ms")

    with pytest.warns(TcnetWarning) as caught:
        tcnet.reliability([TRAINS[1]] * 2, mine, window="0s:0.8s", surrogates=0)
    assert {each.lineno for each in caught} == {mine.__code__.co_firstlineno + 1}


def test_by_default_each_line_is_warned_once():
    with warnings.catch_warnings(record=True, action="default") as caught:
        for _ in range(3):
            tcnet.SpikeTimes(LATE)
        tcnet.SpikeTimes(LATE)
    assert [each.category for each in caught].count(TcnetWarning) == 2


def test_all_warnings_go_through_the_one_helper():
    texts = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    direct = [
        f"{path.name}:{node.lineno}"
        for path, text in texts.items()
        if "warnings" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn"
    ]
    assert direct == [], "use tcnet.errors.warn"
