import subprocess
import sys

import pytest
from sweeps.studies import LONG, contents


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The files of the long sweep, run in one go on one worker."""
    folder = tmp_path_factory.mktemp("undisturbed")
    command = [sys.executable, "-m", "tcnet", *LONG, "--out", folder, "--workers", "1"]
    subprocess.run(command, check=True, capture_output=True)
    return contents(folder)


@pytest.fixture
def no_simulation(monkeypatch):
    """Calling this makes any later simulation fail the test."""

    def forbid():
        monkeypatch.setattr(
            "tcnet.engine.run.processes.Runner.run",
            lambda *_: pytest.fail("something was simulated"),
        )

    return forbid
