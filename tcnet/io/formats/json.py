"""JSON: lists of spike times, or the spikes of an exported run."""

import json
from pathlib import Path

import neo
import numpy as np

from tcnet.files import write_text
from tcnet.io.checks import parsing
from tcnet.io.conditions import take
from tcnet.io.file_format import (
    Content,
    Format,
    Parsed,
    Request,
    Spikes,
    choose_cell,
    index_cells,
    parsed_once,
)
from tcnet.io.formats.exported_spikes import TrainRecord, to_json, train_records
from tcnet.io.formats.named_arrays import read_arrays
from tcnet.io.formats.text.delimited import read_text
from tcnet.io.formats.variables import flatten
from tcnet.units import parse_unit


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path, request), request)


def _parse(path: Path, request: Request) -> Parsed:
    with parsing("JSON"):
        content = json.loads(read_text(path))
        if isinstance(content, dict) and "tcnet_spikes" in content:
            return _exported_run(content["trains"], "versions" in content.get("annotations", {}))
        variables = dict(flatten(content))
    return read_arrays(variables, request)


def _exported_run(trains: list[TrainRecord], is_simulated: bool) -> Parsed:
    """A reader of one cell's trials in what `save_run` wrote."""
    index = index_cells([(str(train["population"]), str(train["cell"])) for train in trains])
    times = [np.array(train["spike_times_ms"], float) for train in trains]
    windows = [(float(t["window_ms"][0]), float(t["window_ms"][1])) for t in trains]

    def read(request: Request) -> Spikes:
        places = choose_cell(index, request)
        return Spikes(
            take(times, places),
            parse_unit("ms"),
            "a simulated run",
            windows=take(windows, places),
            obeyed=["population", "cell"],
            is_simulated=is_simulated,
            is_one_cell=True,
            are_named_spikes=True,
        )

    return read


def _write(run: neo.Block, path: Path) -> None:
    content = {"tcnet_spikes": 1, "annotations": run.annotations, "trains": train_records(run)}
    write_text(path, to_json(content))


FORMAT = Format("JSON", read_spikes=_read_spikes, suffixes=(".json",), write=_write)
