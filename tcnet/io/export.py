"""Saving a run: whole as .npz, or its spikes as CSV, JSON or NWB."""

import math
import uuid
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import neo
import numpy as np

from tcnet.errors import TcnetError
from tcnet.files import PathLike, atomic_path, write_csv, write_text
from tcnet.io.long_tables import EXPORTED_HEADER
from tcnet.io.saved import cell_of, to_json, write_run
from tcnet.io.source import warn


def check_run_path(path: PathLike) -> None:
    """Raise if `save_run` could not write this format. Call it before a long simulation."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".csv", ".json", ".nwb"):
        raise TcnetError(
            f"Cannot save a run as {Path(path).name!r}. End the name in .npz to keep all of it, "
            "or in .csv, .json or .nwb to export it."
        )
    if suffix == ".nwb" and not find_spec("pynwb"):
        raise TcnetError("Writing NWB needs pynwb. Install it with: pip install pynwb")


def save_run(run: neo.Block, path: PathLike) -> None:
    """Write a run in the format that the suffix names.

    ``.npz`` keeps everything, for `load_run`. ``.nwb`` holds spikes, trials and signals, and
    ``.csv`` and ``.json`` the spikes alone. `read_trials` reads all four.
    """
    check_run_path(path)
    if not isinstance(run, neo.Block):
        raise TcnetError(f"save_run takes the result of simulate, not a {type(run).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix != ".npz" and getattr(run, "control", None) is not None:
        warn(f"{Path(path).name} holds the trials without their control. A .npz file keeps both.")
    if suffix in (".npz", ".nwb"):
        with atomic_path(path) as scratch:
            (write_run if suffix == ".npz" else _write_nwb)(run, scratch)
    elif suffix == ".json":
        content = {"tcnet_spikes": 1, "annotations": run.annotations, "trains": _records(run)}
        write_text(path, to_json(content))
    else:
        rows = (
            [train["population"], train["cell"], train["trial"], time, *train["window_ms"]]
            for train in _records(run)
            # A silent trial keeps a row, with no time in it.
            for time in train["spike_times_ms"] or [math.nan]
        )
        write_csv(path, EXPORTED_HEADER, rows)


def _records(run: neo.Block) -> list[dict[str, Any]]:
    records = []
    for trial, segment in enumerate(run.segments):
        for train in segment.spiketrains:
            population, cell = cell_of(train.annotations)
            to_ms = 1 if train.dimensionality.string == "ms" else float(train.units.rescale("ms"))
            records.append({
                "population": population, "cell": cell, "trial": trial,
                "window_ms": [float(train.t_start) * to_ms, float(train.t_stop) * to_ms],
                "spike_times_ms": (train.magnitude * to_ms).tolist(),
            })  # fmt: skip
    return records


def _write_nwb(run: neo.Block, path: Path) -> None:
    import pynwb

    from tcnet.io.nwb import OURS

    file = pynwb.NWBFile(
        session_description=OURS,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.now(UTC),
        notes=to_json(run.annotations),
    )
    # NWB has one clock for a session, so trials follow one another, a second or more apart.
    spans = [(float(s.t_start.rescale("s")), float(s.t_stop.rescale("s"))) for s in run.segments]
    period = (
        math.ceil(
            max((stop for _, stop in spans), default=0) - min([0, *(start for start, _ in spans)])
        )
        + 1
    )
    for trial, (segment, (start, stop)) in enumerate(zip(run.segments, spans, strict=True)):
        file.add_trial(start_time=trial * period + start, stop_time=trial * period + stop)
        for number, signal in enumerate(segment.analogsignals):
            name = (
                f"trial_{trial}_{number}_{signal.annotations.get('population', '')}_{signal.name}"
            )
            series = pynwb.TimeSeries(
                name=name.replace("/", "_").replace(":", "_"),
                data=signal.magnitude,
                unit=signal.dimensionality.string,
                starting_time=trial * period + float(signal.t_start.rescale("s")),
                rate=float(signal.sampling_rate.rescale("Hz")),
            )
            file.add_acquisition(series)
    cells: dict[tuple[str, int], list[np.ndarray]] = {}
    for train in _records(run):
        times = train["trial"] * period + np.array(train["spike_times_ms"]) / 1e3
        cells.setdefault((train["population"], train["cell"]), []).append(times)
    if cells:
        file.add_unit_column("population", "The population that the cell belongs to")
        file.add_unit_column("cell", "The cell's number within its population")
    for (population, cell), trains in cells.items():
        file.add_unit(spike_times=np.concatenate(trains), population=population, cell=cell)
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)
