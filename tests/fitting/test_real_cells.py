"""`tcnet fit` on recordings of raphe neurons."""

import numpy as np
import pytest

import tcnet

CELLS = ("DRN156_5ht", "DRN157_5ht", "DRN158_gaba")


def files(recordings, cell):
    return [recordings / "raphe" / f"{cell}_{part}.abf" for part in ("training", "test")]


@pytest.mark.slow
def test_the_command_writes_a_model_that_simulates(cli, recordings, tmp_path):
    training, test = files(recordings, "DRN157_5ht")
    out, plot = tmp_path / "cell.toml", tmp_path / "fit.png"
    options = ["--out", out, "--plot", plot, "--trials", 32, "--json"]
    result = cli("fit", training, "--test", test, *options).json
    scores = [result["models"][kind]["md_star_4ms"] for kind in ("lif", "gif", "coupled")]
    assert result["model"] == "coupled"
    assert scores[0] < scores[1] < 0.72 < scores[2] == result["md_star_4ms"] < result["md_star_8ms"]
    assert result["cell"]["spikes_per_trial"] == 40.4
    assert plot.read_bytes().startswith(b"\x89PNG")
    at_rest, driven = (
        len(cli("simulate", out, "--set", f"I_app={i}", "--json").json["spike_times_ms"][0])
        for i in ("0pA", "100pA")
    )
    assert at_rest <= 1 < driven < 40


def test_a_file_without_a_current_channel_gives_its_command(cli, recordings):
    outcome = cli("fit", recordings / "abf" / "File_axon_5.abf")
    assert outcome.code == 2
    assert "its command waveform is used" in outcome.err
    assert "Too few spikes" in outcome.err


@pytest.mark.parametrize(
    ("option", "message"),
    [("--out=cell.abf", ".toml"), ("--plot=fit.doc", "figure format"), ("--model=gfi", "'gif'?")],
)
def test_bad_outputs_are_refused_before_the_fit(cli, option, message):
    outcome = cli("fit", "missing.abf", option)
    assert outcome.code == 2
    assert message in outcome.err


def test_two_values_of_a_condition_are_not_sent_to_an_option_that_fit_lacks(cli):
    outcome = cli("fit", "missing.abf", "--where", "drug=none", "--where", "drug=TTX")
    assert outcome.code == 2
    assert outcome.err.endswith("--where gives drug two values. Keep one.\n")


@pytest.mark.slow
def test_three_cells_are_predicted_and_run_in_a_network(recordings):
    fits = [tcnet.fit(*files(recordings, cell)) for cell in CELLS]
    counts = np.array([fit.score.spikes_per_trial / fit.recorded.spikes_per_trial for fit in fits])
    assert np.mean([fit.score.md_star_4ms for fit in fits]) >= 0.72
    assert np.abs(counts - 1).mean() <= 0.15

    network = tcnet.Network()
    network.add("driven", fits[1].model, 4, I_app="100 pA")
    network.add("follower", fits[2].model, I_app="-20 pA")
    network.connect("driven", "follower", tcnet.load_synapse("exponential", g="3 nS"), name="link")
    coupled, alone = (
        len(tcnet.simulate(network.replace({"link.g": g}), duration="2 s").trains("follower")[0])
        for g in ("3 nS", "1 pS")
    )
    assert alone == 0 < coupled
