"""`help()` describes every public parameter and result, and its examples give what they show."""

import dataclasses
import doctest
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import tcnet

PACKAGES = [tcnet, tcnet.analysis, tcnet.io, tcnet.measures, tcnet.plots]
# Their examples compile a model that the other examples do not need.
SLOW = {
    "Network",
    "fit",
    "analyze",
    "excitability",
    "fi_curves",
    "plasticity",
    "plasticity_map",
    "pulse_peaks",
    "explain",
}
NEED_AN_EXAMPLE = {
    "simulate",
    "load_model",
    "load_network",
    "Model",
    "Network",
    "read_trials",
    "read_groups",
    "save_run",
    "load_run",
    "sweep",
    "explain",
    "fit",
    "Step",
    "Pulses",
    "Ramp",
    "FilteredNoise",
    "RecordedCurrent",
    "Poisson",
    "FrozenPoisson",
    "PeriodicTrain",
    "SpikeTimes",
    "PoissonBackground",
    *tcnet.measures.__all__,
    *tcnet.analysis.__all__,
}


def public_items():
    """Each public function and class, and the methods and properties that tcnet gives a class."""
    items = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
    found = {name: item for name, item in items.items() if callable(item)}
    seen = set()
    for name, item in items.items():
        for base in getattr(item, "__mro__", ()):
            for key, member in vars(base).items() if base.__module__.startswith("tcnet") else ():
                is_code = hasattr(member, "__get__") and not key.startswith("_")
                if is_code and member not in seen:
                    seen.add(member)
                    found.setdefault(f"{name}.{key}", getattr(item, key))
    return found


ITEMS = public_items()
EXAMPLES = [name for name, item in ITEMS.items() if ">>>" in (item.__doc__ or "")]


def parameters_of(item):
    """As a docstring names them, with the stars of `*args` and `**keywords`."""
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(parameter.kind, "") + name
        for name, parameter in inspect.signature(item).parameters.items()
        if name != "self" and not name.startswith("_")
    ]


def returns_something(item):
    return inspect.isroutine(item) and callable(item) and item.__annotations__["return"] is not None


@pytest.mark.parametrize("name", ITEMS)
def test_the_docstring_matches_the_signature(name):
    item = ITEMS[name]
    assert item.__doc__, "it has no docstring"
    sections = NumpyDocString(inspect.cleandoc(item.__doc__))
    entries = sections["Parameters"]
    if not entries and dataclasses.is_dataclass(item):
        # A result is read and not made, so its fields are listed as attributes.
        entries = sections["Attributes"]
    described = [each.strip() for entry in entries for each in entry.name.split(",")]
    assert sorted(described) == sorted(parameters_of(item))
    assert bool(sections["Returns"]) == returns_something(item)
    assert [each.name for each in [*entries, *sections["Returns"]] if not each.desc] == []
    for references, _ in sections["See Also"]:
        assert {reference.rpartition(".")[2] for reference, _ in references} <= ITEMS.keys()


def test_the_main_functions_have_examples():
    assert {*EXAMPLES} >= NEED_AN_EXAMPLE | SLOW


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in EXAMPLES],
)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(ITEMS[name].__doc__, {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
