"""What a notebook shows of each result: a short summary, in which a user's text stays text."""

from dataclasses import replace
from html.parser import HTMLParser

import neo
import numpy as np
import pytest

import tcnet
from tcnet.text import as_html

pytestmark = pytest.mark.filterwarnings("ignore::tcnet.TcnetWarning")

MARKUP = '<img src="x"> & <b>'
CELL = tcnet.load_model("lif", I_app="0.15 nA").with_noise("50 pA")
SIGNAL = tcnet.FilteredNoise("0 pA", "100 pA")
TRAINS = [neo.SpikeTrain(np.arange(50, 1000, 90) + k % 3, 1000, "ms") for k in range(6)]


class Page(HTMLParser):
    """The pieces of text in some HTML, which may hold only the tags of a summary."""

    def __init__(self, html):
        super().__init__()
        self.pieces = []
        self.feed(html)
        self.text = " | ".join(self.pieces)

    def handle_starttag(self, tag, attrs):
        assert tag in {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}

    def handle_data(self, data):
        self.pieces.append(data)


def shown(result):
    return Page(result._repr_html_()).text


def test_a_run_is_summarised_without_building_its_neo_objects(tmp_path):
    run = tcnet.simulate(CELL, SIGNAL, trials=3, control=True)
    run.name = MARKUP
    text = shown(run)
    assert run._deferred and run.control._deferred
    spikes = sum(map(len, run.spiketrains))
    assert f"Run of {MARKUP}" in text and f"| 3 | 1 s | {spikes} | yes | 0 | tuned path" in text
    tcnet.save_run(run, tmp_path / "run.npz")
    assert shown(tcnet.load_run(tmp_path / "run.npz")) == text
    assert "| 0 | 0 | no" in shown(tcnet.Run())


def test_a_network_shows_each_population():
    network = tcnet.Network()
    network.add("cells", CELL, 1200)
    network.stimulate("cells", tcnet.Step("0.1 nA"))
    run = tcnet.simulate(network, duration="100 ms")
    assert "mean rate (Hz) | cells | 1,200 | " in shown(run) and run._deferred


def test_score_tables_show_their_rows_and_notes():
    own = tcnet.measures.own_measure(lambda _: np.nan, name=MARKUP)
    scores = tcnet.reliability(TRAINS, ["schreiber", own], surrogates=19)
    text = shown(scores)
    assert "6 trials with 66 spikes" in text and scores.summary in text
    assert all(" | ".join(row) in text for row in scores.table())
    assert f"{MARKUP}: {scores[MARKUP].reason}" in text
    assert f"| {MARKUP} | " in shown(tcnet.compare(TRAINS, TRAINS, own))
    groups = tcnet.reliability_by_group({MARKUP: TRAINS, "b": TRAINS}, "schreiber", surrogates=0)
    assert f"| {MARKUP} | 6 | 66 | 11 |" in shown(groups)


def test_a_sweep_shows_what_was_varied_and_where_each_score_peaks(tmp_path):
    study = tcnet.sweep(
        CELL,
        SIGNAL,
        vary={"I_app": ["-1 nA", "0.3 nA"]},
        out=tmp_path / "a&lt;b",
        trials=3,
        measures=["schreiber_driven", "firing_pattern"],
        progress=False,
    )
    text = shown(study)
    assert "2 points, each with 3 trials and a control." in text and "a&lt;b" in text
    assert "I_app | -1, 0.3 nA" in text and "firing_pattern | silent, tonic" in text
    assert f"rate_hz | 0 to {study.dataset.rate_hz.max().item():.3g} Hz | I_app = 0.3 nA" in text
    for chunk in (study.folder / "chunks").iterdir():
        chunk.unlink()
    text = shown(tcnet.open_sweep(study.folder))
    assert "2 pending" in text and "rate_hz | undefined" in text


def test_an_explanation_shows_its_answer_and_its_effects():
    found = tcnet.explain(CELL, SIGNAL, vary="g_leak", repeats=4, duration="2 s", progress=False)
    text = shown(replace(found, model=MARKUP))
    assert MARKUP in text and "| g_leak | 7.07 to 14.1 nS |" in text
    assert all(line in text for line in found.summary.splitlines())


def test_a_long_table_is_cut_short():
    page = Page(as_html("Title", [["cell"], *([str(k)] for k in range(400))]))
    assert page.pieces[-2:] == ["29", "And 370 more rows."]
