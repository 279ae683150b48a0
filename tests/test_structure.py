"""What keeps the code readable, beyond what the linters hold."""

import ast
import io
import re
import subprocess
import sys
import tokenize
from collections import Counter
from pathlib import Path

import pytest

import tcnet

SOURCES = sorted(Path(tcnet.__file__).parent.rglob("*.py"))
ROOT = Path(__file__).parent.parent
CODE_FOLDERS = "tcnet", "tests", "experiments", "benchmarks", "docs"


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.parse(path.read_text("utf-8")).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_any_stays_at_the_borders():
    assert sum(len(re.findall(r"\bAny\b", path.read_text("utf-8"))) for path in SOURCES) < 80


def is_truth_value(node):
    match node:
        case ast.Compare() | ast.UnaryOp(op=ast.Not()):
            return True
        case ast.Call(func=ast.Name("bool" | "any" | "all" | "isinstance")):
            return True
        case ast.BoolOp(values=values):
            return any(map(is_truth_value, values))
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name.startswith(("is_", "has_"))
    return False


def is_written_sequence(node):
    match node:
        case ast.Constant(value=str()) | ast.JoinedStr() | ast.List() | ast.Tuple():
            return True
    return False


def shortcuts_in(text):
    """The line of each way to save lines at the reader's cost, with what to write instead."""
    for node in ast.walk(ast.parse(text)):
        match node:
            case ast.For(body=[ast.Raise()]):
                yield node.lineno, "write `if ...: raise`"
            case ast.BinOp(left, ast.Mult(), right):
                sides = left, right
                if any(map(is_written_sequence, sides)) and any(map(is_truth_value, sides)):
                    yield node.lineno, "write an `if`"
    if "fmt:" in text:
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type == tokenize.COMMENT and re.search(r"#\s*fmt:", token.string):
                yield token.start[0], "leave the layout to the formatter"


@pytest.mark.parametrize(
    ("code", "is_shortcut"),
    [
        ("x = [1,2]  # fmt: skip", True),
        ("'s' * (count != 1)", True),
        ("(not quiet) * [note]", True),
        ("f' at {place}' * bool(place)", True),
        ("(note,) * (noisy and count > 1)", True),
        ("'control ' * trial.is_control", True),
        ("for name in unknown:\n    raise KeyError(name)", True),
        ("'-' * width + 's'", False),
        ("[0] * len(cells)", False),
        ("current * (time > onset)", False),
        ("for name in names:\n    if not name:\n        raise KeyError(name)", False),
        ("text = '# fmt: skip'", False),
    ],
)
def test_a_shortcut_is_told_from_plain_code(code, is_shortcut):
    assert len(list(shortcuts_in(code))) == int(is_shortcut)


@pytest.mark.parametrize("folder", CODE_FOLDERS)
def test_the_code_is_plain(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    found = [
        f"{path.relative_to(ROOT)}:{line}: {remedy}"
        for path in paths
        for line, remedy in shortcuts_in(path.read_text("utf-8"))
    ]
    assert paths and not found, "\n".join(found)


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
