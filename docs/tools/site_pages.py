"""A Sphinx extension that writes the site's generated pages, and keeps the site offline."""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import typer
from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util import logging
from typer.core import TyperArgument, TyperCommand, TyperOption

import tcnet
from tcnet.cli.app import app as command_line

PACKAGES = [tcnet, tcnet.measures, tcnet.analysis, tcnet.io, tcnet.plots]
# Users only pass these on, and never look inside.
OPAQUE = {"Measure", "Value"}
REMOTE = re.compile(r"""<(?:script|img|link)\b[^>]*\b(?:src|href)=["'](?:https?:)?//[^"']*""")


def command_page() -> str:
    """Every command with its arguments and options, from the texts that `--help` prints."""
    commands = typer.main.get_command(command_line).commands
    lines = [
        "# Commands\n",
        "`tcnet COMMAND --help` prints the same text. "
        "[Conventions and limits](../reference/conventions.md) has what all commands share.\n",
        "| Command | Does |\n|---|---|",
    ]
    for name, command in commands.items():
        summary = inspect.cleandoc(command.help).split("\n\n")[0]
        lines.append(f"| [`tcnet {name}`](#tcnet-{name}) | {_cell(summary)} |")
    for name, command in commands.items():
        lines.extend(_command_section(name, command))
    return "\n".join(lines) + "\n"


def _command_section(name: str, command: TyperCommand) -> Iterator[str]:
    context = typer.Context(command, info_name=name)
    yield f"\n## tcnet {name}\n"
    yield f"```text\ntcnet {name} {' '.join(command.collect_usage_pieces(context))}\n```\n"
    yield _markdown(inspect.cleandoc(command.help)) + "\n"
    yield "| Argument or option | Meaning |\n|---|---|"
    for parameter in command.params:
        yield from _row(parameter, context)


def _row(parameter: TyperArgument | TyperOption, context: typer.Context) -> Iterator[str]:
    if record := parameter.get_help_record(context):
        usage, meaning = record
        yield "| `{}` | {} |".format(usage.replace("|", r"\|"), _cell(meaning))


def _markdown(text: str) -> str:
    """Plain help text, in which options are set as code and nothing else acts as markup."""
    parts = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][a-z-]*)", text.replace("\b", ""))
    return "".join(
        f"`{part.strip('`')}`" if index % 2 else re.sub(r"([*<\[\]])", r"\\\1", part)
        for index, part in enumerate(parts)
    )


def _cell(text: str) -> str:
    return _markdown(" ".join(text.split())).replace("|", r"\|")


def api_pages() -> dict[str, str]:
    """A page for each public package, and their index. An object is described only once."""
    described: dict[int, str] = {}
    pages = {f"{package.__name__}.rst": _package_page(package, described) for package in PACKAGES}
    index = [
        _heading("Python API", "="),
        "These names are the public API. So are the methods and attributes of what they return,",
        "other than those with a leading underscore. ``help()`` prints the same text.\n",
        ".. toctree::\n   :maxdepth: 1\n",
        *(f"   {package.__name__}" for package in PACKAGES),
        "   returned",
    ]
    return pages | {"api.rst": "\n".join(index) + "\n", "returned.rst": _results_page(described)}


def _package_page(package: ModuleType, described: dict[int, str]) -> str:
    kinds: dict[str, list[str]] = {"function": [], "class": [], "exception": []}
    constants, elsewhere = [], []
    for name in sorted(package.__all__, key=str.lower):
        item = getattr(package, name)
        if inspect.ismodule(item):
            continue
        if not callable(item):
            constants.append(f"* ``{name} = {item!r}``")
        elif id(item) in described:
            elsewhere.append(f":py:obj:`~{described[id(item)]}`")
        else:
            described[id(item)] = f"{package.__name__}.{name}"
            kinds[_kind(item)].append(name)

    lines = [_heading(package.__name__, "="), f".. automodule:: {package.__name__}\n"]
    if elsewhere:
        lines.append(f"This package also has {', '.join(elsewhere)}.\n")
    lines.append(".. autosummary::\n   :nosignatures:\n")
    lines.extend(f"   {name}" for names in kinds.values() for name in names)
    for names, title in zip(kinds.values(), ("Functions", "Classes", "Errors"), strict=True):
        if names:
            lines.append("\n" + _heading(title, "-"))
        for name in names:
            lines.extend(_directive(name, getattr(package, name)))
    if constants:
        lines.extend(["\n" + _heading("Constants", "-"), *constants])
    return "\n".join(lines) + "\n"


def _results_page(described: dict[int, str]) -> str:
    """The classes that public functions return, and others whose fields are described."""
    public = [getattr(package, name) for package in PACKAGES for name in package.__all__]
    returned = " ".join(
        str(inspect.signature(item).return_annotation)
        for item in filter(inspect.isfunction, public)
    )
    modules = [module for name, module in sys.modules.items() if name.startswith("tcnet.")]
    classes = {
        name: item
        for module in modules
        for name, item in vars(module).items()
        if inspect.isclass(item)
        and item.__module__ == module.__name__
        and id(item) not in described
    }
    lines = [
        _heading("What the functions return", "="),
        "You need not import these classes. Their modules are not part of the public API.",
    ]
    for name, item in sorted(classes.items()):
        is_returned = re.search(rf"\b{name}\b", returned) and name not in OPAQUE
        if is_returned or "Attributes\n" in (item.__doc__ or ""):
            lines.extend(_directive(f"{item.__module__}.{name}", item))
    return "\n".join(lines) + "\n"


def _directive(name: str, item: object) -> Iterator[str]:
    yield f"\n.. auto{_kind(item)}:: {name}"
    if inspect.isclass(item) and (members := _members(item)):
        yield f"   :members: {', '.join(members)}"


def _kind(item: object) -> str:
    if not inspect.isclass(item):
        return "function"
    return "exception" if issubclass(item, Exception) else "class"


def _members(item: type) -> list[str]:
    """The public methods and properties that tcnet defines, without those of Neo's classes."""
    ours = (base for base in item.__mro__ if base.__module__.startswith("tcnet"))
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return sorted(
        name
        for name in names
        if callable(member := getattr(item, name)) or inspect.isdatadescriptor(member)
    )


def _heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n"


def write_pages(app: Sphinx) -> None:
    """Write the generated pages, and remove those of an earlier build."""
    docs = Path(app.srcdir)
    readme = (docs.parent / "README.md").read_text(encoding="utf-8")
    contributing = (docs.parent / "CONTRIBUTING.md").read_text(encoding="utf-8")
    # Both lie outside docs/, so their links must start from where the site puts them.
    readme = readme.replace("](docs/", "](").replace("](CONTRIBUTING", "](generated/contributing")
    pages = {
        "readme.txt": readme,
        "contributing.md": contributing.replace("](docs/", "](../"),
        "commands.md": command_page(),
        **api_pages(),
    }
    folder = docs / "generated"
    folder.mkdir(exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    for name, text in pages.items():
        (folder / name).write_text(text, encoding="utf-8")


def unlink_plain_words(app: Sphinx, page: nodes.document) -> None:
    """In a type such as "str or path", a plain word must not link to a member of that name."""
    for link in list(page.findall(pending_xref)):
        if link.get("refspecific") and link["reftarget"].isalpha() and link["reftarget"].islower():
            link.replace_self(link.children)


def warn_of_remote_files(app: Sphinx, error: Exception | None) -> None:
    """Warn if a page would load a script, a style or an image from the network."""
    for page in Path(app.outdir).rglob("*.html"):
        for tag in REMOTE.findall(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning(f"{page.name} needs the network: {tag}")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    # Run calls itself Block for Neo's sake, so autodoc would take it for a mere alias.
    tcnet.Run.__name__ = "Run"
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", unlink_plain_words)
    app.connect("build-finished", warn_of_remote_files)
    return {"parallel_read_safe": True}
