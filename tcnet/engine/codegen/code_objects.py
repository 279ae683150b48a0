"""Brian2's code objects, made quicker to write and to compile."""

from pathlib import Path

from brian2.codegen.templates import Templater

from tcnet.engine.codegen.rewriting import find_all, rewrite

_INCLUDE = r"^[ \t]*#include.*"
_ENTRY_POINT = r"^void (_\w*run_\w+)\(\)"


def in_namespace(path: Path) -> str:
    """A code object without its includes, fit to share a file with others.

    Each needs a namespace, as they repeat their support code. That of `x.cpp` is `x_code`.
    """
    code = rewrite(_INCLUDE, "", path.read_text(), "the includes of a code object")
    # If it were not static, it would be compiled both by itself and within its one caller.
    code = rewrite(_ENTRY_POINT, r"static \g<0>", code, "the function of a code object")
    return f"namespace {path.stem}_code {{\n{code}\n}}"


def as_one_file(paths: list[Path]) -> str:
    """Code objects joined, since file by file most of the time goes into rereading headers."""
    includes, lines = [], []
    for path in paths:
        code = path.read_text()
        includes += find_all(_INCLUDE, code, "the includes of a code object")
        lines.append(in_namespace(path))
        for name in find_all(_ENTRY_POINT, code, "the function of a code object"):
            lines.append(f"void {name}() {{ {path.stem}_code::{name}(); }}")
    return "\n".join([*dict.fromkeys(includes), *lines, ""])


def load_templates(templater: Templater, prefix: str = "") -> None:
    """Have Jinja compile now the templates that it would otherwise compile on first use."""
    for name in templater.env.list_templates():
        if name.startswith(prefix) and name.endswith(".cpp"):
            getattr(templater, name.removesuffix(".cpp"))
    templater.env.get_template("common_group.cpp")
