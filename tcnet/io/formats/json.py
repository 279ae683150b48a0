"""JSON: lists of spike times, or the spikes of an exported run."""

import json
from pathlib import Path

import neo
import numpy as np

from tcnet.files import write_text
from tcnet.io.checks import parsing
from tcnet.io.file_format import Format, Request, Spikes, choose_cell
from tcnet.io.formats.exported_spikes import to_json, train_records
from tcnet.io.formats.named_arrays import flatten, spikes_in_arrays
from tcnet.io.formats.text.delimited import read_text
from tcnet.units import parse_unit


def _read_spikes(path: Path, request: Request) -> Spikes:
    with parsing("JSON"):
        content = json.loads(read_text(path))
        if isinstance(content, dict) and "tcnet_spikes" in content:
            trains = content["trains"]
            labels = [(str(train["population"]), str(train["cell"])) for train in trains]
            chosen = [trains[place] for place in choose_cell(labels, request)]
            times = [np.array(train["spike_times_ms"], float) for train in chosen]
            windows = [(float(t["window_ms"][0]), float(t["window_ms"][1])) for t in chosen]
            return Spikes(
                times, parse_unit("ms"), "a simulated run", windows, obeyed=["population", "cell"],
                is_simulated="versions" in content.get("annotations", {}),
            )  # fmt: skip
        variables = dict(flatten(content))
    return spikes_in_arrays(variables, request)


def _write(run: neo.Block, path: Path) -> None:
    content = {"tcnet_spikes": 1, "annotations": run.annotations, "trains": train_records(run)}
    write_text(path, to_json(content))


FORMAT = Format("JSON", read_spikes=_read_spikes, suffixes=(".json",), write=_write)
