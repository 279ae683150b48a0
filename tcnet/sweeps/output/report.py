"""report.html: one page that holds its own data, scripts and style."""

import base64
import json
import math
import re
from collections.abc import Sequence
from importlib.resources import files
from itertools import count, groupby

import numpy as np

from tcnet.files import Json, PathLike, write_text
from tcnet.plots.maps import colour_map, printed, titled
from tcnet.plots.style import COLOURS
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import (
    CONTROL,
    CORRECTED,
    DRIVEN,
    HIGH,
    LOW,
    P_VALUE,
    ROUGH_CHANCE,
    Column,
)
from tcnet.sweeps.output.figure import summary
from tcnet.sweeps.output.point_command import rerun
from tcnet.sweeps.output.table import IS_OK, OVER_INPUT_SEEDS, Table
from tcnet.sweeps.parameter_space import INPUT_SEED, SAMPLE, Space
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.scoring import ROUGH_SURROGATES, Scoring
from tcnet.sweeps.storage import REPORT_BYTES, Store

MOST_POINTS, _MOST_NUMBERS = 20_000, 500_000
_MOST_ROWS, _FEWEST_ROWS = 200, 5
# A raster is 16-bit words: each row's count, then the times as shares of the span shown.
_LARGEST_WORD, _BYTES_PER_WORD, _BYTES_PER_RASTER = 2**16 - 1, 8 / 3, 40


def write_report(table: Table, path: PathLike) -> None:
    """Write the page, with fewer points or thinner rasters where it would grow too large."""
    store, plan, scoring = table.store, table.store.plan, table.store.scoring
    space = plan.space
    most = min(
        MOST_POINTS,
        _MOST_NUMBERS // (len(table.scores) + 2 * len(space.axes) + len(space.followers.rules)),
    )
    kept = _kept_positions(space, most)
    points = np.ravel_multi_index(np.ix_(*kept.values()), space.shape).ravel()
    data = {
        "model": plan.name,
        "description": plan.description,
        "summary": summary(store),
        "facts": _facts(store),
        "total": space.size,
        "shape": [len(positions) for positions in kept.values()],
        "parameters": _parameters(space, kept),
        "followers": [values.tolist() for values in space.followed(points.tolist()).values()],
        "columns": [_column(table, each, points) for each in table.columns],
        "points": points.tolist(),
        "status": table.status[points].tolist(),
        "reasons": {p: table.reasons[p] for p in points.tolist() if p in table.reasons},
        "command": _command(store),
        "duration": plan.duration,
        "window": [scoring.start, scoring.stop],
        "trials": plan.trials,
        "cells": scoring.cells[:_MOST_ROWS],
        "control": store.control if scoring.driven else "",
        "rows": plan.trials * len(scoring.cells),
    }
    folder = files(__package__) / "page"
    parts = {n: (folder / n).read_text("utf-8") for n in ("style.css", "canvas.js", "report.js")}
    parts["data"] = _in_script(data)
    page = (folder / "report.html").read_text("utf-8")
    room = REPORT_BYTES - sum(len(text.encode()) for text in (page, *parts.values()))
    room //= 2 if scoring.driven else 1
    parts["rasters"] = _in_script(_rasters(table, points.tolist(), room, is_control=False))
    controls = _rasters(table, points.tolist(), room, is_control=True) if scoring.driven else []
    parts["controls"] = _in_script(controls)
    # In one pass, so that nothing in the user's text is taken for a placeholder.
    write_text(path, re.sub(r"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], page))


def _in_script(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _kept_positions(space: Space, most: int) -> dict[str, np.ndarray]:
    sizes = dict(space.sizes)
    while math.prod(sizes.values()) > most:
        longest = max(sizes, key=sizes.__getitem__)
        sizes[longest] -= max(1, sizes[longest] // 50)
    # The start of a Sobol sequence is itself an even sample.
    return {
        name: np.linspace(0, (n if name == SAMPLE else space.sizes[name]) - 1, n)
        .round()
        .astype(int)
        for name, n in sizes.items()
    }


def _parameters(space: Space, kept: dict[str, np.ndarray]) -> list[dict[str, object]]:
    parameters: list[dict[str, object]] = [
        {
            "name": axis.name,
            "unit": printed(axis.unit),
            "title": titled(axis.name, axis.unit),
            "values": axis.values[kept[axis.dimension]].tolist(),
            "dimension": list(kept).index(axis.dimension),
            "log": bool(axis.log and axis.values.min() > 0),
            "sampled": not axis.is_on_grid,
        }
        for axis in space.axes
    ]
    if INPUT_SEED in kept:
        # As text, since a seed can be too long for JavaScript's numbers.
        seeds = [str(space.first_input_seed + k) for k in kept[INPUT_SEED].tolist()]
        seed: dict[str, object] = {
            "name": "input seed",
            "unit": "",
            "values": seeds,
            "dimension": len(kept) - 1,
            "isSeed": True,
        }
        parameters.append(seed)
    return parameters


def _column(table: Table, column: Column, points: np.ndarray) -> dict[str, object]:
    def rounded(name: str) -> list[float | None]:
        values = table.scores[name][points].tolist()
        return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]

    scoring = table.store.scoring
    baseline: Sequence[float | None] | None = None
    chance = scoring.chance_of(column.name)
    if column.suffix in (CORRECTED, DRIVEN):
        baseline = [0] * len(points)
    elif chance or column.name in scoring.driven:
        baseline = rounded(chance or column.name + CONTROL)
    details = (LOW, HIGH, P_VALUE, *OVER_INPUT_SEEDS) if column.suffix == DRIVEN else ()
    ramp = colour_map(column.kind == "agreement")(np.linspace(0, 1, 33), bytes=True)
    return {
        "name": column.name,
        "title": titled(column.label, column.unit),
        "values": rounded(column.name),
        "chance": baseline,
        "isOfControl": column.name in scoring.driven and not chance,
        "details": [rounded(name) for s in details if (name := column.base + s) in table.scores],
        "surrogates": ROUGH_SURROGATES if chance == column.name + ROUGH_CHANCE else None,
        "categories": column.categories,
        "colours": COLOURS if column.categories else ramp[:, :3].tolist(),
    }


def _facts(store: Store) -> list[tuple[str, str]]:
    plan = store.plan
    packages = (", ".join(f"{k} {v}" for k, v in each.items()) for each in store.versions)
    varied = {axis.name: axis.rule for axis in plan.space.axes}
    return [
        *(plan.simulation["parameters"] | varied | dict(plan.space.followers.rules)).items(),
        *plan.settings.items(),
        ("seed", str(plan.seed)),
        ("input seed", str(plan.space.first_input_seed)),
        ("versions", "; then ".join(packages)),
    ]


def _command(store: Store) -> list[str]:
    """The command of any point: text, alternating with the number of a value to put in.

    The numbers count the parameters, then any input seed, and then the followers.
    """
    space, mark = store.plan.space, f"@{store.plan.fingerprint}@"
    numbers = count()

    def gap(unit: str = "") -> str:
        return f"{mark}{next(numbers)}{mark} {unit.removeprefix('1')}".strip()

    values = {axis.name: gap(axis.unit) for axis in space.axes}
    seed = gap() if space.repeats > 1 else str(space.first_input_seed)
    followers = space.followers
    values |= {name: gap(followers.values[name].unit.text) for name in followers.rules}
    of_model = {name: text for name, text in values.items() if name not in followers.extras}
    return rerun(store, of_model, seed).split(mark)


def _rasters(table: Table, points: list[int], room: int, is_control: bool) -> list[Json]:
    """Each raster gets an equal share of the room that those before it have left."""
    store = table.store
    rasters: list[Json] = []
    words = (room - _BYTES_PER_RASTER * len(points)) / _BYTES_PER_WORD
    per_chunk = store.plan.points_per_chunk
    for number, group in groupby(points, lambda point: point // per_chunk):
        chunk = store.read_chunk(number, is_control)
        for point in group:
            raster: Json = None
            own = chunk and store.scoring.fitted_to(chunk, store.plan)
            if chunk and own and own.cells and table.status[point] == IS_OK:
                share = min(int(words / (len(points) - len(rasters))), _LARGEST_WORD)
                rows, span, packed = _raster(store.plan, own, chunk, point % per_chunk, share)
                raster = [
                    rows,
                    span,
                    base64.b64encode(packed.tobytes()).decode(),
                    *_own_extent(store, own, chunk),
                ]
                words -= len(packed)
            rasters.append(raster)
    return rasters


def _own_extent(store: Store, scoring: Scoring, chunk: Chunk) -> list[Json]:
    """A script's point can have other cells or another duration than the sweep as a whole."""
    if not chunk.spans:
        return []
    rows, duration = store.plan.trials * len(scoring.cells), chunk.spans[scoring.population][1]
    return [{"rows": rows, "duration": float(duration), "window": [scoring.start, scoring.stop]}]


def _raster(
    plan: SweepPlan, scoring: Scoring, chunk: Chunk, point: int, words: int
) -> tuple[int, float, np.ndarray]:
    """The first rows that fit, and if even a few do not, the start of those few."""
    span = float(chunk.spans[scoring.population][1]) if chunk.spans else plan.duration
    cells = scoring.cells[: -(-_MOST_ROWS // plan.trials)]
    trains = [t for cell in cells for t in chunk.trains(scoring.population, point, cell)]
    counts = np.array([len(train) for train in trains[:_MOST_ROWS]])
    rows = max(int((np.cumsum(counts + 1) <= words).sum()), min(len(counts), _FEWEST_ROWS))
    counts, times = counts[:rows], np.concatenate(trains[:rows])
    if len(times) > (most := max(words - rows, 0)):
        span = float(np.partition(times, most)[most])
        counts = np.bincount(np.repeat(np.arange(rows), counts)[times < span], minlength=rows)
        times = times[times < span]
    return rows, span, np.r_[counts, np.round(times / span * _LARGEST_WORD)].astype("<u2")
