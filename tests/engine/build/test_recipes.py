"""Precompiled headers and shared objects, on a program of one line."""

import shutil
import subprocess
from dataclasses import replace
from itertools import count

import pytest

from tcnet.engine.build import cache, recipes, store
from tcnet.engine.build.compiler import find_compiler


@pytest.fixture
def headers(tmp_path, monkeypatch):
    """In place of tcnet's C++. The cache does not know `unseen`, which shows what was reused."""
    folder = tmp_path / "cpp"
    folder.mkdir()
    (folder / "unseen").write_text("1")
    (folder / "first.h").write_text('const int from_header =\n#include "unseen"\n;')
    (folder / "shared.cpp").write_text('int from_object =\n#include "unseen"\n;')
    monkeypatch.setattr(recipes, "HEADERS", folder)
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))
    return folder


@pytest.fixture
def build(headers, tmp_path):
    """Builds a new project, and returns the numbers that its header and its object gave it."""
    main = "extern int from_object; int main() { return 10 * from_header + from_object; }"
    recipe = {
        "is_tuned": False,
        "units": [
            {"source": "loop.cc", "flags": [], "text": main, "first_header": "first.h"},
            {"source": "shared.cpp", "flags": [], "is_shared": True},
        ],
        "separate_units": [],
        "link_flags": [],
        "has_outside_code": False,
    }
    numbers = count()

    def make(project, entry):
        project.mkdir()
        return recipes.compile_recipe(project, recipe, entry / cache.BINARY)

    def run():
        folder, _ = cache.cached(f"project {next(numbers)}", "toy", make)
        return divmod(subprocess.run([folder / cache.BINARY]).returncode, 10)

    return run


@pytest.fixture
def precompiled(build, monkeypatch):
    if not find_compiler().is_gcc:
        pytest.skip("needs GCC")
    monkeypatch.setattr(recipes, "_BUILDS_BEFORE_PRECOMPILING", 1)
    build()
    assert not list(store.cache_folder().rglob("*.gch"))
    build()
    (path,) = store.cache_folder().rglob("*.gch")
    return path


def test_parts_are_reused_until_a_header_is_edited(build, precompiled, headers):
    (headers / "unseen").write_text("2")
    assert build() == (1, 1)
    (headers / "first.h").write_text((headers / "first.h").read_text() + "\n// Edited.\n")
    assert build() == (2, 2)


def test_a_damaged_header_is_precompiled_again(build, precompiled, headers):
    (headers / "unseen").write_text("2")
    content = bytearray(precompiled.read_bytes())
    content[-1] ^= 1
    precompiled.write_bytes(content)
    assert build() == (2, 1)


@pytest.mark.parametrize("mishap", ["evicted", "cut short"])
def test_a_header_that_fails_at_the_last_moment_is_read_as_text(
    build, precompiled, headers, monkeypatch, mishap
):
    run_compiler = recipes.run_compiler

    def spoil_and_run(command, folder):
        if f"-I{precompiled.parent}" in command:
            if mishap == "evicted":
                shutil.rmtree(precompiled.parent)
            else:
                precompiled.write_bytes(precompiled.read_bytes()[:50_000])
        run_compiler(command, folder)

    monkeypatch.setattr(recipes, "run_compiler", spoil_and_run)
    (headers / "unseen").write_text("2")
    assert build() == (2, 1)


def test_other_compilers_than_gcc_precompile_nothing(build, monkeypatch):
    other = replace(find_compiler(), is_gcc=False)
    monkeypatch.setattr(recipes, "find_compiler", lambda: other)
    monkeypatch.setattr(recipes, "_BUILDS_BEFORE_PRECOMPILING", 0)
    assert build() == (1, 1)
    assert not list(store.cache_folder().rglob("*.gch"))
