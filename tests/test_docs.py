"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from tcnet.examples import DESCRIPTIONS, shipped_text

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [
    README,
    ROOT / "CONTRIBUTING.md",
    *sorted(DOCS.glob("*.md")),
    *sorted(DOCS.glob("methods/*.md")),
    *sorted(DOCS.glob("reference/*.md")),
]
# An hour's reading, at 200 words a minute.
MANUAL_WORDS = 12_000
# These pages' examples compile nothing, or only the model of test_notebooks.py.
QUICK = {"docs/reliability.md", "docs/reference/networks.md"}
BLOCK = re.compile(r"(?:<!-- (not run|timings) -->\s*)?^```(\w+)\n(.*?)^```", re.DOTALL | re.M)
NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
DASK_PORT = "8786"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(mark, language, code) for mark, language, code in found if mark != "not run"]


def tool(name):
    return runpy.run_path(str(DOCS / "tools" / f"{name}.py"))


def is_same_number(shown, printed):
    """Whether two printed numbers agree, but for a last digit that was rounded the other way.

    Another processor may do that. A count must be exact, and so must a number such as 0.008, in
    which one unit of the last digit is more than a twentieth.
    """
    expected, found = Decimal(shown.replace(",", "")), Decimal(printed.replace(",", ""))
    if "." not in shown:
        return found == expected
    last_digit = Decimal(10) ** expected.as_tuple().exponent
    return abs(found - expected) <= min(last_digit, abs(expected) / 20)


def assert_shows(shown, printed, check_numbers=True):
    """The same words and numbers, where a line `...` stands for any text."""
    stretches = [" ".join(part.split()) for part in re.split(r"^\.\.\.$", shown, flags=re.M)]
    pattern = ".*?".join(
        f"({NUMBER})".join(map(re.escape, re.split(NUMBER, stretch))) for stretch in stretches
    )
    message = f"The page shows\n{shown}\nbut the command prints\n{printed}"
    match = re.fullmatch(pattern, " ".join(printed.split()))
    assert match, message
    if check_numbers:
        pairs = zip(re.findall(NUMBER, " ".join(stretches)), match.groups(), strict=True)
        assert [pair for pair in pairs if not is_same_number(*pair)] == [], message


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("p = 0.008", "p = 0.008"),
        ("0.823 to 4.6 Hz", "0.824  to\n4.5 Hz"),
        ("0.000", "-0.000"),
        ("p 5.5e-08", "p 5.6e-08"),
        ("a 1,200\n...\nz 2", "a 1,200 b 7 z 2"),
    ],
)
def test_rounding_and_layout_may_differ(shown, printed):
    assert_shows(shown, printed)


@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("p = 0.008", "p = 0.038"),
        ("p = 0.008", "p = 0.009"),
        ("0.000", "0.001"),
        ("0.823", "0.825"),
        ("+0.089", "-0.089"),
        ("p 5.5e-08", "p 5.5e-07"),
        ("458 spikes", "459 spikes"),
        ("a 0.5 b\n...\n", "a 0.5 c x"),
        ("a 0.5 b\n...\n", "x a 0.5 b"),
        ("a 0.5 b", "a 0.5 b x"),
    ],
)
def test_other_output_is_noticed(shown, printed):
    with pytest.raises(AssertionError):
        assert_shows(shown, printed)


def test_timings_may_differ_but_not_their_words():
    assert_shows("about 1.2 s", "about 30 s", check_numbers=False)
    with pytest.raises(AssertionError):
        assert_shows("about 1.2 s", "about 1.2 h", check_numbers=False)


@pytest.fixture(scope="module")
def finished():
    """The output and the new files of each command, since the README repeats the guides'."""
    return {}


@pytest.fixture
def shell(cli, finished, monkeypatch, tmp_path):
    """Run one line of a console block, and return what it prints."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        free_port = str(probe.getsockname()[1])
    background = []

    def run_tcnet(*arguments):
        here = Path.cwd()
        if arguments not in finished:
            before = set(here.rglob("*"))
            outcome = cli(*arguments)
            assert outcome.code == 0, outcome.err
            made = [path for path in set(here.rglob("*")) - before if path.is_file()]
            finished[arguments] = outcome.out, here, made
        printed, there, made = finished[arguments]
        for path in made if there != here else []:
            copy = here / path.relative_to(there)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
        return printed

    def run(line):
        match shlex.split(line.replace(DASK_PORT, free_port), comments=True):
            case ["tcnet", *arguments]:
                return run_tcnet(*arguments)
            case ["cd", folder]:
                monkeypatch.chdir(folder)
            case ["dask", *arguments, "&"]:
                background.append(subprocess.Popen([sys.executable, "-m", "dask", *arguments]))
            case _:
                pytest.fail(f"The tests cannot run: {line}")
        return ""

    monkeypatch.chdir(tmp_path)
    yield run
    for process in reversed(background):
        process.terminate()
        process.wait()


def pages_with_examples():
    for page in PAGES:
        has_examples = any(language in ("python", "console") for _, language, _ in blocks(page))
        if has_examples and page.name != "tutorial.md":  # The tutorial runs as a notebook.
            marks = [] if name_of(page) in QUICK else [pytest.mark.slow]
            yield pytest.param(page, marks=marks, id=name_of(page))


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_examples_run(page, shell):
    """Python blocks share a namespace, `$` lines run, and a block headed `# FILE` is saved."""
    namespace = {"__name__": "__main__"}
    for mark, language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        elif name := re.match(r"# (\w+\.(?:toml|csv))\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "console":
            for entry in re.split(r"^\$ ", code.replace("\\\n", " "), flags=re.M)[1:]:
                line, _, shown = entry.partition("\n")
                printed = shell(line)
                if shown:
                    assert_shows(shown, printed, check_numbers=mark != "timings")


def test_the_pages_show_the_example_files_as_they_are():
    shown = [code for page in PAGES for *_, code in BLOCK.findall(page.read_text("utf-8"))]
    for name in DESCRIPTIONS:
        assert name.endswith(".csv") or shipped_text(name) in shown, name


def test_the_notebook_is_the_tutorial():
    import nbformat

    stored = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    made = tool("tutorial_notebook")["notebook"]()
    assert stored.cells == made.cells, "Run python docs/tools/tutorial_notebook.py"


@pytest.mark.slow
def test_the_notebook_runs_and_draws_its_figures(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    drawing = [
        cell for cell in notebook.cells if cell.cell_type == "code" and "plot" in cell.source
    ]
    for cell in drawing:
        assert "image/png" in cell.outputs[-1].get("data", {}), cell.source


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = README.read_text(encoding="utf-8")
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def manual_pages():
    """The pages that the README calls the manual, without the README itself."""
    readme = README.read_text(encoding="utf-8")
    table = re.search(r"\*\*The manual\*\*.*?\n\n(.*?)\n\n", readme, re.DOTALL)[1]
    return [ROOT / target for target in re.findall(r"\]\((.*?)\)", table)]


def test_the_site_and_the_readme_name_the_same_manual():
    index = (DOCS / "index.rst").read_text(encoding="utf-8")
    names = re.search(r":caption: The manual.*?\n\n(.*?)\n\n", index, re.DOTALL)[1].split()
    assert [DOCS / f"{name}.md" for name in names] == manual_pages()


def test_the_manual_can_be_read_in_an_hour():
    words = {
        name_of(page): len(page.read_text(encoding="utf-8").split())
        for page in [README, *manual_pages()]
    }
    assert sum(words.values()) <= MANUAL_WORDS, f"Move details to methods/ or reference/: {words}"


def test_the_gallery_shows_every_experiment():
    gallery, page = tool("gallery"), (DOCS / "gallery.md").read_text(encoding="utf-8")
    for name in gallery["experiments"]():
        assert f"### `{name}`" in page
        assert f"(figures/{gallery['stored_figure'](name).name})" in page


def test_the_bibliography_has_every_cited_work():
    """A citation such as `Goard & Dan 2009` needs an entry with its last name and its year."""
    entries = (DOCS / "reference" / "bibliography.md").read_text(encoding="utf-8").split("\n- ")
    citation = re.compile(r"([A-Z][a-zí]+)(?:'s)?(?: et\sal\.)?\s\(?(19\d\d|20[012]\d)\b")
    for path in [*PAGES, *(ROOT / "models").rglob("*.toml")]:
        if path.name != "bibliography.md":
            for name, year in citation.findall(path.read_text(encoding="utf-8")):
                assert any(name in entry and year in entry for entry in entries), (path, name)
