"""The driven score of given trials: its definition, its test, and recorded controls."""

from itertools import product

import numpy as np
import pytest
from measures.trains import locked, neo_trains

import tcnet
from tcnet.errors import on_the_command_line
from tcnet.measures.catalogue import MEASURES
from tcnet.measures.statistics import driven
from tcnet.measures.statistics.intervals import mean_value
from tcnet.measures.trials import pack


def unlocked(seed, count=12, rate=16):
    return locked(seed, count, keep=0, background=rate)


def packed(trains):
    return pack([train / 1e3 for train in trains], 0, 1)[0]


def test_the_driven_score_follows_its_definition():
    trains, control = neo_trains(locked(), 1000), neo_trains(unlocked(1), 1000)
    result = tcnet.reliability(trains, "all", control=control, surrogates=39)
    alone = tcnet.reliability(control, "all", surrogates=0)
    for name, score in result.items():
        if MEASURES[name].strength:
            assert np.isnan([score.control, score.driven, score.driven_p]).all()
            continue
        best = MEASURES[name].best(packed(locked()))
        assert score.control == pytest.approx(alone[name].value)
        assert score.driven == pytest.approx((score.value - score.control) / (best - score.control))
        assert score.driven_ci[0] < score.driven < score.driven_ci[1]
    assert result["schreiber"].driven_p == 1 / 40
    assert str(result).startswith("The input locks these spikes")
    assert "corrected" not in str(result)


@pytest.mark.parametrize("name", ["schreiber", "spike_sync", "isi_distance", "mainen"])
def test_the_p_value_is_that_of_all_possible_swaps(name):
    measure, trials, control = MEASURES[name], locked(3, 7, keep=0.25, background=8), unlocked(4, 7)

    def lead(swapped):
        pairs = [(b, a) if s else (a, b) for a, b, s in zip(trials, control, swapped, strict=True)]
        own, other = (mean_value(measure, packed(side)) for side in zip(*pairs, strict=True))
        return measure.direction * (own - other)

    leads = np.array([lead(swapped) for swapped in product([False, True], repeat=7)])
    result = driven.driven_score(measure, [(packed(trials), packed(control))], True, 20_000, 0)
    assert result.p_value == pytest.approx((leads >= leads[0] - 1e-9).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("controls", "is_paired"), [(40, True), pytest.param(25, False, marks=pytest.mark.slow)]
)
def test_a_sample_of_pairs_changes_neither_score_nor_interval(controls, is_paired, monkeypatch):
    cell = [(packed(locked(5, 40, keep=0.1, background=15)), packed(unlocked(6, controls)))]
    whole = driven.driven_score(MEASURES["schreiber"], cell, is_paired, 999, 0)
    monkeypatch.setattr(driven, "_MOST_TABULATED", 10)
    sampled = driven.driven_score(MEASURES["schreiber"], cell, is_paired, 999, 0)
    assert (sampled.score.value, *sampled.ci) == pytest.approx((whole.score.value, *whole.ci))
    assert sampled.p_value == pytest.approx(whole.p_value, abs=0.1)


@pytest.mark.parametrize("name", ["schreiber", "mainen"])
def test_copies_of_a_cell_are_no_new_evidence(name):
    cell = packed(locked(7, keep=0.4)), packed(unlocked(8))
    one, three = (driven.driven_score(MEASURES[name], [cell] * n, True, 119, 0) for n in (1, 3))
    assert (*three.ci, three.p_value) == pytest.approx((*one.ci, one.p_value))


def test_asking_for_a_driven_score_with_no_control_says_how_to_add_one():
    trains = neo_trains(locked(), 1000)
    with (
        on_the_command_line(),
        pytest.raises(tcnet.TcnetError, match=r"^[^=]*--control-window[^=]*$"),
    ):
        tcnet.reliability(trains, "schreiber_driven")
    with pytest.raises(tcnet.TcnetError, match=r"^[^-]*control_window=[^-]*$"):
        tcnet.reliability(trains, "schreiber_driven")
    with pytest.raises(tcnet.TcnetError, match="control=True"):
        _ = tcnet.reliability(trains, "schreiber")["schreiber"].driven
    with pytest.raises(tcnet.TcnetError, match="Condition a has no control"):
        tcnet.compare(trains, trains, "schreiber", driven=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "0s:0.4s", "control_window": "0.5s:1s"}, "must be as long"),
        ({"window": "0s:0.5s", "control_window": "0.2s:0.7s"}, "also scored"),
        ({"window": "0s:0.5s", "control_window": "0.8s:1.3s"}, "must cover"),
        ({"control": neo_trains(unlocked(1, 1), 1000)}, "at least 2 trials"),
        ({"control": neo_trains(locked(), 1000)}, "also scored"),
    ],
)
def test_an_unfair_control_is_refused(options, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        tcnet.reliability(neo_trains(locked(), 1000), "schreiber", **options)


def test_unequal_windows_are_refused_in_the_readers_words():
    trains, windows = neo_trains(locked(), 1000), {"window": "0s:0.4s", "control_window": "0.5s:1s"}
    with pytest.raises(tcnet.TcnetError, match=r"Set both window= and control_window=\.$"):
        tcnet.reliability(trains, **windows)
    flags = r"Set both --window and --control-window\.$"
    with on_the_command_line(), pytest.raises(tcnet.TcnetError, match=flags):
        tcnet.reliability(trains, **windows)


def test_a_control_at_another_rate_or_of_another_size_is_told_of():
    trains = neo_trains(unlocked(1, 40), 1000)
    with pytest.warns(tcnet.TcnetWarning, match="The rate moves most measures"):
        tcnet.reliability(trains, "schreiber", control=neo_trains(unlocked(2, 40, rate=5), 1000))
    with pytest.warns(tcnet.TcnetWarning, match="mainen used 8"):
        score = tcnet.reliability(trains, "mainen", control=neo_trains(unlocked(2, 8), 1000))
    assert score["mainen"].driven_ci[0] < 0 < score["mainen"].driven_ci[1]


@pytest.mark.slow
def test_the_lgn_cell_is_driven_only_while_the_stimulus_repeats(recordings, cli, tmp_path):
    files = sorted((recordings / "lgn").glob("SpksPost*"))

    def scores(window, control, *more):
        options = "--unit", "ms", "--window", window, "--control-window", control, "--json"
        result = cli("reliability", *files, *options, *more).json["measures"]
        return [score for name, score in result.items() if not MEASURES[name].strength]

    for score in scores("0s:5s", "5s:10s", "--plot", tmp_path / "cell.png"):
        assert score["driven_ci"][0] > 0.2
        assert score["driven_p"] < 0.01
    for score in scores("5s:7.5s", "7.5s:10s"):
        assert abs(score["driven"]) < 0.05
        assert score["driven_p"] > 0.05


def test_the_command_takes_a_control_in_several_files(cli, tmp_path):
    names = {}
    for kind, trains in ("trial", locked()), ("other", unlocked(1)):
        names[kind] = [tmp_path / f"{kind}{k}.txt" for k in range(len(trains))]
        for path, train in zip(names[kind], trains, strict=True):
            np.savetxt(path, train)
    options = "--unit", "ms", "--window", "0s:1s", "--measure", "schreiber", "--json"
    found = cli("reliability", *names["trial"], "--control", *names["other"], *options).json
    trains, control = neo_trains(locked(), 1000), neo_trains(unlocked(1), 1000)
    expected = tcnet.reliability(trains, "schreiber", control=control)
    assert found["trials"] == 12
    assert found["measures"]["schreiber"]["driven"] == pytest.approx(expected["schreiber"].driven)
    plain = cli("reliability", *names["trial"], *options)
    assert plain.json["measures"]["schreiber"]["driven"] is None
    assert "Simulated" not in plain.err
