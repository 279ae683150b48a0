"""The effects and the indices as rows of text, as CSV files and as an xarray Dataset."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tcnet.explanation.effects import Effect, Pair
from tcnet.explanation.sobol import SobolIndex
from tcnet.files import write_csv
from tcnet.text import Rows

if TYPE_CHECKING:
    import xarray

NO_EFFECT = "(no effect)"
_SIDES, _ENDS = ("before", "after"), ("low", "high")


def effects_as_rows(effects: Mapping[str, Effect]) -> Rows:
    header = ["parameter", "values", "rate (Hz)", "effect", "at equal rate"]
    if any(each.gates for each in effects.values()):
        header.append("gates: time scale, feedback")
    rows = [
        [
            each.name,
            values_in_words(each),
            " to ".join("-" if math.isnan(rate) else f"{rate:.1f}" for rate in each.rate_hz),
            _with_interval(each.effect, each.ci, each.is_significant),
            _with_interval(
                each.at_equal_rate, each.at_equal_rate_ci, each.is_significant_at_equal_rate
            ),
            _gates_in_words(each),
        ][: len(header)]
        for each in effects.values()
    ]
    return [header, *rows]


def indices_as_rows(indices: Mapping[str, SobolIndex], null_level: float) -> Rows:
    rows = [
        [
            name,
            _with_interval(each.first, each.first_ci, sign=" "),
            _with_interval(each.total, each.total_ci, each.is_significant, sign=" "),
            each.direction,
        ]
        for name, each in indices.items()
    ]
    header = ["parameter", "first-order index", "total index", "direction"]
    return [header, *rows, [NO_EFFECT, "", f"{null_level: .3f}", ""]]


def values_in_words(effect: Effect) -> str:
    return " to ".join(f"{float(f'{v:.3g}'):g}" for v in effect.values) + f" {effect.unit}".rstrip()


def write_effects(path: Path, effects: Mapping[str, Effect]) -> None:
    rows = [{"parameter": name} | _flat(each) for name, each in effects.items()]
    write_csv(path, list(rows[0]), (row.values() for row in rows))


def write_indices(path: Path, indices: Mapping[str, SobolIndex], null_level: float) -> None:
    rows = [{"parameter": k} | _flat(v) | {"null_level": null_level} for k, v in indices.items()]
    write_csv(path, list(rows[0]), (row.values() for row in rows))


def as_dataset(
    effects: Mapping[str, Effect],
    indices: Mapping[str, SobolIndex],
    interactions: Mapping[tuple[str, str], float],
    attributes: Mapping[str, object],
) -> "xarray.Dataset":
    import xarray

    def of(items: Mapping[str, Effect] | Mapping[str, SobolIndex]) -> xarray.Dataset:
        rows, variables = [_columns(each) for each in items.values()], {}
        for key in rows[0]:
            values = np.array([row[key] for row in rows])
            variables[key] = (
                ("parameter", "end" if _is_interval(key) else "side")[: values.ndim],
                values,
            )
        return xarray.Dataset(variables, {"parameter": list(items)})

    # `values` is taken in a Dataset, and an index has its own p-value.
    data = of(effects).rename(values="value").assign_coords(side=[*_SIDES], end=[*_ENDS])
    if indices:
        data = data.merge(of(indices).rename(p_value="total_p"), join="left")
        joint = [
            [interactions.get((a, b), interactions.get((b, a), np.nan)) for a in effects]
            for b in effects
        ]
        data = data.assign(interaction=(("parameter", "other"), joint)).assign_coords(
            other=[*effects]
        )
        data["direction"] = data["direction"].fillna("").astype(str)
    return data.assign_attrs(attributes)


def _columns(item: Effect | SobolIndex) -> dict[str, object]:
    found = {f.name: getattr(item, f.name) for f in fields(item) if f.name != "name"}
    return found | ({"gates": _gates_in_words(item)} if isinstance(item, Effect) else {})


def _flat(item: Effect | SobolIndex) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in _columns(item).items():
        if isinstance(value, tuple):
            ends = _ENDS if _is_interval(key) else _SIDES
            name = {"values": "value", "currents": "current"}.get(key, key)
            flat |= {f"{name}_{end}": each for end, each in zip(ends, value, strict=True)}
        else:
            flat[key] = value
    return flat


def _is_interval(key: str) -> bool:
    return key.endswith("ci")


def _gates_in_words(effect: Effect) -> str:
    return "; ".join(f"{gate} {kind}" for gate, kind in effect.gates.items())


def _with_interval(value: float, ci: Pair, is_significant: bool = False, sign: str = "+") -> str:
    if math.isnan(value):
        return "undefined"
    text = f"{value:{sign}z.3f} ({ci[0]:z.3f} to {ci[1]:z.3f})"
    return f"{text} *" if is_significant else text
