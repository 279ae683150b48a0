"""Every measure by name, and the choice that a user makes among them."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterable, Mapping, Sequence

from tcnet.errors import TcnetError, unknown
from tcnet.measures import families
from tcnet.measures.definition import DEFINED
from tcnet.measures.measure import Measure, Settings
from tcnet.measures.own import HOW_TO_NAME, OwnMeasure, own_measure
from tcnet.units import QuantityLike

__all__ = [
    "MEASURES",
    "Measure",
    "Measures",
    "OwnMeasure",
    "Settings",
    "as_measure",
    "configure",
    "select",
    "without_driven",
]

# What a user may ask for: names and functions, alone or in a list. None is the default set.
Measures = str | OwnMeasure | Sequence[str | OwnMeasure] | None

# The order of the families in tables. One that is not listed comes last.
_ORDER = (
    "mainen",
    "isi",
    "spike",
    "binned",
    "distances",
    "coincidence",
    "correlogram",
    "variability",
)


def _find_measures() -> dict[str, Measure]:
    """Import every file in `families`, and gather the measures that each defines."""
    found: dict[str, Measure] = {}
    files = [file.name for file in pkgutil.iter_modules(families.__path__)]
    for family in dict.fromkeys([*_ORDER, *files]):
        module = importlib.import_module(f"{families.__name__}.{family}")
        found |= {m.name: m for f, m in list(DEFINED.items()) if f.__module__ == module.__name__}
    return found


MEASURES = _find_measures()


def configure(name: str, settings: Mapping[str, QuantityLike] | None = None) -> Measure:
    """The measure of this name, with the user's settings checked and applied."""
    if name not in MEASURES:
        raise unknown("measure", str(name), MEASURES)
    return MEASURES[name].with_settings(settings)


def as_measure(given: OwnMeasure) -> Measure:
    """The measure of a user's function. One of tcnet's own functions gives its usual measure."""
    if inspect.isfunction(given) and given in DEFINED:
        return DEFINED[given]
    measure = given if isinstance(given, Measure) else own_measure(given)
    if measure.is_own and measure.name in (*MEASURES, "all"):
        raise TcnetError(
            f"{measure.name!r} is taken by a built-in measure, so yours needs another name. "
            f"{HOW_TO_NAME}"
        )
    return measure


def select(names: Measures, settings: Settings | None = None) -> list[Measure]:
    """The measures asked for: None is the default set, and ``"all"`` every built-in one."""
    usual = [name for name, measure in MEASURES.items() if measure.is_default]
    listed = usual if names is None else _as_list(names)
    known = dict(MEASURES)
    chosen: list[str] = []
    for given in listed:
        name = given if isinstance(given, str) else _add_function(given, known)
        chosen += list(MEASURES) if name == "all" else [name]
    if not chosen:
        raise TcnetError(f"Name at least one measure of: {', '.join(MEASURES)}.")
    settings = settings or {}
    for name in [*settings, *chosen]:
        if name not in known:
            raise unknown("measure", str(name), known)
        if name not in chosen:
            raise TcnetError(f"There are settings for {name}; add it to the measures to compute.")
    return [known[name].with_settings(settings.get(name)) for name in dict.fromkeys(chosen)]


def _add_function(function: OwnMeasure, known: dict[str, Measure]) -> str:
    """Put a function's measure among the `known` ones, and return its name."""
    measure = as_measure(function)
    if known.setdefault(measure.name, measure) != measure:
        raise TcnetError(
            f"Two measures are called {measure.name!r}, and each needs a name of its own. "
            f"{HOW_TO_NAME}"
        )
    return measure.name


def without_driven(measures: Measures) -> tuple[list[str | OwnMeasure] | None, bool]:
    """The measures behind these names, and whether any was asked for as NAME_driven."""
    if measures is None:
        return None, False
    asked = _as_list(measures)
    plain = [each.removesuffix("_driven") if isinstance(each, str) else each for each in asked]
    return plain, plain != asked


def _as_list(measures: str | OwnMeasure | Iterable[str | OwnMeasure]) -> list[str | OwnMeasure]:
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        return [measures]
    return [each if callable(each) else str(each) for each in measures]
