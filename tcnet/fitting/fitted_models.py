"""Fitted parameters as ordinary models, composed from the catalogue."""

import itertools
from collections.abc import Mapping
from functools import cache

import numpy as np

from tcnet.fitting.membrane import COUPLING_TIME_CONSTANTS, KNOT_PERCENTILES
from tcnet.fitting.model_selection import FittedParameters
from tcnet.model import Model, definition_of, load_channel, load_model, model_from
from tcnet.model.component import Component
from tcnet.model.model_files import ModelFile
from tcnet.units import Value, parse_unit

TITLES = {"lif": "LIF", "gif": "GIF", "coupled": "GIF with coupled threshold"}
_PER_CHANNEL = ("a", "b", "tau", "d", "tau_theta", "gain", "g_phi", "knot", "ceiling")
_DIGITS = 6


def fitted_model(kind: str, estimate: FittedParameters) -> Model:
    """The fitted cell, which starts at rest."""
    file = _model_file(kind, len(estimate.values["tau"]), estimate.values)
    if estimate.terms.rectifying:
        file["initial"] = {"v": Value(_rounded(_rest(estimate.values)), parse_unit("mV"))}
    return model_from(file)


def template(kind: str, time_constants: int) -> Model:
    """A model with the structure that every fit of this kind has, and so with its build."""
    names = (*_PER_CHANNEL, "retained", "Delta_v", "t_refractory")
    return model_from(_model_file(kind, time_constants, dict.fromkeys(names, np.array(1.0))))


def _model_file(kind: str, time_constants: int, values: Mapping[str, np.ndarray]) -> ModelFile:
    """The catalogue's `gif` with numbered channels, each value written beside its equation."""
    counts = {}
    if kind != "lif":
        counts = {"adaptation": time_constants, "moving_threshold": time_constants}
    if kind == "coupled":
        counts["coupled_threshold"] = len(KNOT_PERCENTILES) * len(COUPLING_TIME_CONSTANTS)
    channels = [
        _with_values(_channel(name), values, index) | {"suffix": str(index + 1)}
        for name, count in counts.items()
        for index in range(count)
    ]
    return _with_values(_bare_gif(), values, 0) | {
        "name": f"fitted_{kind}",
        "description": f"{TITLES[kind]}, fitted to a current-clamp recording",
        "include": channels,
    }


def _with_values(part: Component, values: Mapping[str, np.ndarray], index: int) -> ModelFile:
    """The file of a cell or a channel, with entry `index` of each fitted value that it has."""
    definition = definition_of(part)
    parameters = dict(definition.values)
    for name, default in definition.values.items():
        if name in values:
            fitted = np.take(values[name], index, mode="clip")
            parameters[name] = Value(_rounded(fitted), default.unit)
    return definition.file | {"parameters": parameters}


_channel = cache(load_channel)


@cache
def _bare_gif() -> Model:
    cell = load_model("gif")
    return cell.without_channel(*cell.channels)


def channel_values(model: Model) -> dict[str, np.ndarray]:
    """A fitted model's parameters in SI units, with those of numbered channels as arrays."""
    values = {name: np.array(value.si) for name, value in definition_of(model).values.items()}
    for name in _PER_CHANNEL:
        numbered = (f"{name}_{number}" for number in itertools.count(1))
        present = itertools.takewhile(lambda each: each in values, numbered)
        values[name] = np.array([values[each] for each in present])
    return values


def steady_coupling(values: dict[str, np.ndarray], voltages: np.ndarray) -> np.ndarray:
    """Where each coupled term settles: a row for each voltage."""
    return np.clip(voltages[:, None], values["knot"], values["ceiling"]) - values["knot"]


def steady_current(values: dict[str, np.ndarray], voltages: np.ndarray) -> np.ndarray:
    """The current that holds the cell at each voltage."""
    linear = (values["g_leak"] + values["a"].sum()) * (voltages - values["E_leak"])
    return linear + steady_coupling(values, voltages) @ values["g_phi"]


def _rest(values: dict[str, np.ndarray]) -> float:
    """The lowest voltage at which no current flows. Coupled currents move it from E_leak."""
    voltages = values["E_leak"] + np.linspace(-0.2, 0.2, 40_001)
    outward = steady_current(values, voltages) >= 0
    return voltages[outward.argmax()] if outward.any() else float(values["E_leak"])


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
