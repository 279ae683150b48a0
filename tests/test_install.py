"""Installs outside the checkout carry the catalogue, the C++ and the report's page."""

import json
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.slow


class Environment:
    """A new virtual environment, whose programs run in the folder that holds it."""

    def __init__(self, folder):
        self.folder, self.programs = folder, folder / "env" / "bin"
        venv.create(folder / "env")

    def install(self, *arguments):
        # Compiling every module of every library would take longer than the test.
        pip = sys.executable, "-m", "pip", "--python", self.programs / "python"
        subprocess.run([*pip, "install", "--quiet", "--no-compile", *arguments], check=True)

    def run(self, program, *arguments):
        command = self.programs / program, *arguments
        return subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.PIPE).stdout

    def has_map(self):
        written = {path.name for path in (self.folder / "map").iterdir()}
        return {"map.png", "map.csv", "report.html"} <= written


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    return Environment(tmp_path)


def assert_runs_a_cell_and_a_sweep(environment):
    result = json.loads(environment.run("tcnet", "simulate", "lif", "--set", "I_app=0.3", "--json"))
    assert result["spike_times_ms"][0][0] == pytest.approx(21.972, abs=0.001)
    command = "tcnet sweep thalamocortical --vary g_L=0.1:0.6:2 --trials 3 --out map"
    environment.run(*command.split())
    assert environment.has_map()


def test_a_wheel_runs_a_cell_a_sweep_and_a_network(environment, tmp_path):
    build = sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT
    subprocess.run(build, cwd=tmp_path, check=True)
    environment.install(*tmp_path.glob("*.whl"))
    assert_runs_a_cell_and_a_sweep(environment)
    loop = "thalamocortical_loop --duration 3s --set IN_PY_gaba_a.g=0nS --plot loop.png --json"
    populations = json.loads(environment.run("tcnet", "simulate", *loop.split()))["populations"]
    assert populations["PY"]["rate_hz"] > 20 and (tmp_path / "loop.png").exists()


def test_an_install_from_git_runs_a_cell_and_a_sweep(environment, tmp_path):
    """It shows that no file is missing from the repository, and borrows the libraries."""
    environment.install("--no-deps", f"git+{ROOT.as_uri()}")
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    origin = environment.run("python", "-c", "import tcnet; print(tcnet.__file__)")
    assert Path(origin.decode()).resolve().is_relative_to(packages.resolve())
    assert_runs_a_cell_and_a_sweep(environment)


def oldest_versions():
    """Each dependency, and those of the extras for users, pinned at its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for text in (*project["dependencies"], *extras["nwb"], *extras["cluster"]):
        wanted = Requirement(text)
        if wanted.marker is None or wanted.marker.evaluate():
            (oldest,) = (bound.version for bound in wanted.specifier if bound.operator == ">=")
            yield f"{wanted.name}[{','.join(wanted.extras)}]=={oldest}"


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest versions have no wheels for it")
def test_the_oldest_declared_versions_work(environment):
    environment.install(ROOT, *oldest_versions())
    run = environment.run
    run("python", "-c", "import tcnet; [getattr(tcnet, name) for name in tcnet.__all__]")
    assert b"simulate" in run("tcnet", "--help")
    assert b"--trials" in run("tcnet", "sweep", "--help")
    regular = "lif", "--set", "I_app=0.3", "--trials", "3"
    for file in "run.npz", "run.nwb":
        result = json.loads(run("tcnet", "simulate", *regular, "--out", file, "--json"))
        assert result["spike_times_ms"][0][0] == pytest.approx(21.972, abs=0.001)
        scores = json.loads(run("tcnet", "reliability", file, "--json"))["measures"]
        assert scores["schreiber"]["value"] == pytest.approx(1)
    grid = "--vary", "g_leak=9,10", "--vary", "C=190,200"
    run("tcnet", "sweep", *regular, *grid, "--workers", "2", "--out", "map")
    assert environment.has_map()
