"""`tcnet examples`. The manual's tests run the commands that read its files."""

import pytest

import tcnet
from tcnet.examples import shipped_text


@pytest.mark.slow
def test_an_edited_example_is_replaced_only_on_request_and_a_users_file_never(cli, tmp_path):
    for name in "trials.csv", "notes.txt":
        (tmp_path / name).write_text("mine")
    refused = cli("examples", tmp_path, "--overwrite")
    assert refused.code == 2 and "trials.csv, which tcnet did not make" in refused.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]

    (tmp_path / "trials.csv").unlink()
    edited = shipped_text("ring.toml").replace("seed = 1", "seed = 2")
    (tmp_path / "ring.toml").write_text(edited)
    refused = cli("examples", tmp_path)
    assert refused.code == 2
    assert "ring.toml" in refused.err and "--overwrite" in refused.err
    assert (tmp_path / "ring.toml").read_text() == edited

    written = cli("examples", tmp_path, "--overwrite", "--json").json["files"]
    assert {path.name for path in tmp_path.iterdir()} == {*written, "notes.txt"}
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert len(tcnet.read_trials(tmp_path / "trials.csv")) == 20
    assert all(path.read_text().startswith("# Simulated") for path in tmp_path.glob("*.csv"))

    assert cli("examples", tmp_path).code == 0  # Each guide begins with this command.
