import gc
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Builds are shared by all tests, and kept out of the user's own cache.
os.environ.setdefault("TCNET_CACHE", str(ROOT / ".build_cache"))
# The workers fill the cores already, and idle BLAS threads spin. NumPy reads these as it loads.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from searching the libraries, as it would at each Brian2 run."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session")
def reference():
    """Results computed independently of tcnet, by name."""
    return lambda name: json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def recordings():
    """The folder of other people's recordings, which the project does not ship."""
    if not (folder := os.environ.get("TCNET_RECORDINGS")):
        pytest.skip("set TCNET_RECORDINGS to the folder of recordings")
    return Path(folder).absolute()


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""
    from tcnet.cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tcnet", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
