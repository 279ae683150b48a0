"""A whole run in one versioned .npz file: plain arrays and a JSON index, with no pickle."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NotRequired, TypedDict, cast

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, warn
from tcnet.files import Json, atomic_path
from tcnet.io.checks import ZIP_MAGIC, archive_names, check_archive, parsing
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
from tcnet.io.formats.exported_spikes import cell_of, to_json
from tcnet.io.formats.npy import NOT_NUMPY
from tcnet.io.formats.npz import holds_only_arrays
from tcnet.io.run import Run
from tcnet.units import parse_unit

VERSION = 2
_INDEX = "tcnet_run"
_MAX_UNPACKED_BYTES = 32_000_000_000


class _Labels(TypedDict):
    """What the index keeps of any Neo object. docs/reference/recordings.md has the whole index."""

    name: str | None
    description: str | None
    annotations: dict[str, Json]


class _DataLabels(_Labels):
    unit: str
    array_annotations: dict[str, Json]


class _TrainLabels(_DataLabels):
    count: int
    window: list[float]


class _SignalLabels(_DataLabels):
    array: str
    # The start and the sampling rate, each with its unit.
    clock: list[tuple[float, str]]


class _EventLabels(_DataLabels):
    array: str
    labels: list[str]


class _TrialLabels(_Labels):
    trains: list[_TrainLabels]
    signals: list[_SignalLabels]
    events: list[_EventLabels]


class _Index(_Labels):
    trials: list[_TrialLabels]
    version: NotRequired[int]
    control: NotRequired["_Index"]


def read_run(path: Path) -> Run:
    """The whole run, with its control."""
    with np.load(path, allow_pickle=False) as arrays:
        index, times = _read_index(path, arrays)
        run = _run(index, arrays, times)
        if "control" in index:
            run.control = _run(index["control"], arrays, times)
    return run


def _is_saved_run(path: Path) -> bool:
    return f"{_INDEX}.npy" in archive_names(path) and holds_only_arrays(path)


def _run(index: _Index, arrays: Mapping[str, np.ndarray], times: list[np.ndarray]) -> Run:
    """The run that an index describes. It takes the spikes of its trains off `times`."""
    run = Run(**_restore(index))
    for trial in index["trials"]:
        segment = neo.Segment(**_restore(trial))
        segment.spiketrains.extend([_train(each, times.pop()) for each in trial["trains"]])
        for signal in trial["signals"]:
            segment.analogsignals.append(_signal(signal, arrays[signal["array"]]))
        for event in trial.get("events", []):
            segment.events.append(_event(event, arrays[event["array"]]))
        run.segments.append(segment)
    return run


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path), request)


def _parse(path: Path) -> Parsed:
    """Reads one cell's trials, without building the rest of the run."""
    with parsing("a saved run"), np.load(path, allow_pickle=False) as arrays:
        index, times = _read_index(path, arrays)
        trials = _cell_reader(index, times)
        control = _cell_reader(index["control"], times) if "control" in index else None

    def read(request: Request) -> Spikes:
        with parsing("a saved run"):
            return replace(trials(request), control=control(request) if control else None)

    return read


def _cell_reader(index: _Index, times: list[np.ndarray]) -> Callable[[Request], Spikes]:
    """A reader of one cell's trials. It takes the spikes of the index's trains off `times`."""
    trains = [(train, times.pop()) for trial in index["trials"] for train in trial["trains"]]
    labels = [cell_of(train["annotations"]) for train, _ in trains]
    cells = index_cells([(name, str(cell)) for name, cell in labels])
    subgroups = cast(dict[str, tuple[str, int, int]], index["annotations"].get("subgroups", {}))

    def read(request: Request) -> Spikes:
        spikes = Spikes(
            [],
            parse_unit("ms"),
            "a simulated run",
            obeyed=["population", "cell"],
            is_simulated="versions" in index["annotations"],
            is_one_cell=True,
            are_named_spikes=True,
        )
        spikes.windows, known = [], cells
        if request.population in subgroups:
            whole, first, size = subgroups[request.population]
            within = {
                str(int(cell) - first): places
                for cell, places in cells.get(whole, {}).items()
                if 0 <= int(cell) - first < size
            }
            known = cells | ({request.population: within} if within else {})
        for place in choose_cell(known, request):
            train, stored = trains[place]
            to_ms = parse_unit(train["unit"]).scale / 1e-3
            spikes.trains.append(stored * to_ms)
            if isinstance(seconds := train["annotations"].get("shifted_over_s"), float):
                spikes.shifted_over_s = seconds
            spikes.windows.append((train["window"][0] * to_ms, train["window"][1] * to_ms))
        return spikes

    return read


def _read_index(path: Path, arrays: Mapping[str, np.ndarray]) -> tuple[_Index, list[np.ndarray]]:
    """The index, and each train's times with the first train last."""
    check_archive(path, _MAX_UNPACKED_BYTES)
    index = json.loads(arrays[_INDEX].tobytes())
    if index["version"] > VERSION:
        raise TcnetError(
            f"This run is in format {index['version']}, and this tcnet reads up to {VERSION}. "
            "Upgrade tcnet."
        )
    # Format 1 is format 2 with no control.
    trials = index["trials"] + index.get("control", {}).get("trials", [])
    ends = np.cumsum([train["count"] for trial in trials for train in trial["trains"]], dtype=int)
    return index, np.split(arrays["spikes"], ends)[:-1][::-1]


def _write(run: neo.Block, path: Path) -> None:
    arrays: dict[str, np.ndarray] = {}
    times = [np.empty(0)]
    index: _Index = {"version": VERSION, **_index_of(run, arrays, times)}
    if (control := getattr(run, "control", None)) is not None:
        index["control"] = _index_of(control, arrays, times)
    arrays[_INDEX] = np.frombuffer(to_json(index).encode(), np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays, spikes=np.concatenate(times))  # type: ignore[arg-type]


def _index_of(run: neo.Block, arrays: dict[str, np.ndarray], times: list[np.ndarray]) -> _Index:
    """A run's labels. Its signals and events are added to `arrays`, and its spikes to `times`."""
    trials: list[_TrialLabels] = []
    for segment in run.segments:
        trains: list[_TrainLabels] = []
        signals: list[_SignalLabels] = []
        events: list[_EventLabels] = []
        for train in segment.spiketrains:
            times.append(train.magnitude)
            window = [float(train.t_start), float(train.t_stop)]
            trains.append({**_data_labels(train), "count": len(train), "window": window})
        for signal in segment.analogsignals:
            key = f"signal_{len(arrays)}"
            arrays[key] = signal.magnitude
            clock = [(float(t), _unit(t)) for t in (signal.t_start, signal.sampling_rate)]
            signals.append({**_data_labels(signal), "array": key, "clock": clock})
        for event in segment.events:
            key = f"event_{len(arrays)}"
            arrays[key] = event.magnitude
            events.append({**_data_labels(event), "array": key, "labels": event.labels})
        trials.append({**_labels(segment), "trains": trains, "signals": signals, "events": events})
        if segment.epochs or segment.irregularlysampledsignals:
            warn("Only spike trains, events and regularly sampled signals are saved.")
    return {**_labels(run), "trials": trials}


def _unit(quantity: pq.Quantity) -> str:
    return quantity.dimensionality.string


def _units(text: str) -> pq.Quantity:
    # `quantities` evaluates the text of a unit, so it is given only names and arithmetic.
    without_powers = re.sub(r"\*\*(?:\d|\(-\d)(?:\.\d+)?(?![\d)]*\*\*)|^1/", "", text)
    if not re.fullmatch(r"[A-Za-z_*/()]{1,100}", without_powers) or "__" in text:
        raise TcnetError(f"Unknown unit {text[:40]!r}; the file is damaged. Save the run again.")
    return pq.Quantity(1, text)


def _labels(item: neo.core.baseneo.BaseNeo) -> _Labels:
    return {"name": item.name, "description": item.description, "annotations": item.annotations}


def _data_labels(item: neo.core.dataobject.DataObject) -> _DataLabels:
    return {**_labels(item), "unit": _unit(item), "array_annotations": dict(item.array_annotations)}


def _restore(labels: _Labels) -> dict[str, object]:
    """The keywords that give a Neo object its labels back."""
    return {"name": labels["name"], "description": labels["description"], **labels["annotations"]}


def _restore_data(labels: _DataLabels) -> dict[str, object]:
    restored = _restore(labels)
    if labels.get("array_annotations"):
        restored["array_annotations"] = {
            k: np.array(v) for k, v in labels["array_annotations"].items()
        }
    return restored


def _train(labels: _TrainLabels, times: np.ndarray) -> neo.SpikeTrain:
    start, stop = labels["window"]
    return neo.SpikeTrain(
        times, stop, _units(labels["unit"]), t_start=start, **_restore_data(labels)
    )


def _event(labels: _EventLabels, times: np.ndarray) -> neo.Event:
    names = np.array(labels["labels"], str)
    return neo.Event(times, names, units=_units(labels["unit"]), **_restore_data(labels))


def _signal(labels: _SignalLabels, values: np.ndarray) -> neo.AnalogSignal:
    start, rate = (number * _units(unit) for number, unit in labels["clock"])
    return neo.AnalogSignal(
        values, _units(labels["unit"]), t_start=start, sampling_rate=rate, **_restore_data(labels)
    )


FORMAT = Format(
    "a saved run",
    read_spikes=_read_spikes,
    suffixes=(".npz",),
    magic=(ZIP_MAGIC,),
    recognises=_is_saved_run,
    missing_magic=NOT_NUMPY,
    write=_write,
    keeps_whole_run=True,
)
