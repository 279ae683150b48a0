"""What keeps the code readable, beyond what the linters hold."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import tcnet

SOURCES = sorted(Path(tcnet.__file__).parent.rglob("*.py"))


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.parse(path.read_text("utf-8")).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_any_stays_at_the_borders():
    assert sum(len(re.findall(r"\bAny\b", path.read_text("utf-8"))) for path in SOURCES) < 80


@pytest.mark.parametrize("package", [tcnet, tcnet.analysis, tcnet.io, tcnet.measures, tcnet.plots])
def test_no_module_hides_a_public_function(package):
    modules = {path.stem for path in Path(package.__file__).parent.iterdir()}
    assert {
        name for name in modules & {*package.__all__} if callable(getattr(package, name))
    } == set()


@pytest.mark.slow
def test_an_editor_knows_what_simulate_and_sweep_return(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import tcnet\n"
        "reveal_type(tcnet.simulate('lif').control)\n"
        "reveal_type(tcnet.sweep('lif', vary={}, out='x', trials=5).points)\n"
        "reveal_type(tcnet.sweep('lif', vary={}, out='x', dry_run=True).seconds)\n"
        "reveal_type(tcnet.reliability(tcnet.simulate('lif'))['schreiber'].driven)\n"
    )
    command = [sys.executable, "-m", "mypy", script]
    output = subprocess.run(
        command, capture_output=True, text=True, cwd=SOURCES[0].parents[1]
    ).stdout
    found = [name.rpartition(".")[2] for name in re.findall(r'Revealed type is "(.*)"', output)]
    assert found == ["Run | None", "int", "float", "float"], output
