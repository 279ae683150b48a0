"""A run's spikes and annotations as plain data, for the formats that write runs."""

import json
from collections.abc import Mapping
from typing import Any, TypedDict

import neo
import numpy as np

from tcnet.errors import TcnetError
from tcnet.files import Json


class TrainRecord(TypedDict):
    """One cell's spikes on one trial."""

    population: str
    cell: int
    trial: int
    window_ms: list[float]
    spike_times_ms: list[float]


def train_records(run: neo.Block) -> list[TrainRecord]:
    """A record for each cell on each trial, in ms."""
    records: list[TrainRecord] = []
    for trial, segment in enumerate(run.segments):
        for train in segment.spiketrains:
            population, cell = cell_of(train.annotations)
            to_ms = 1 if train.dimensionality.string == "ms" else float(train.units.rescale("ms"))
            records.append(
                {
                    "population": population,
                    "cell": cell,
                    "trial": trial,
                    "window_ms": [float(train.t_start) * to_ms, float(train.t_stop) * to_ms],
                    "spike_times_ms": (train.magnitude * to_ms).tolist(),
                }
            )
    return records


def cell_of(annotations: Mapping[str, Any]) -> tuple[str, int]:
    """The population and the number of the cell that a train belongs to."""
    return str(annotations.get("population", "")), int(annotations.get("cell", 0))


def to_json(content: object) -> str:
    def plain(value: object) -> Json:
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            return value.tolist()
        raise TcnetError(f"Cannot save the annotation {value!r}. Make it text or a plain number.")

    return json.dumps(content, default=plain)
