"""A whole run in one versioned .npz file: plain arrays and a JSON index, with no pickle."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError
from tcnet.files import PathLike
from tcnet.io.formats import identify
from tcnet.io.run import Run
from tcnet.io.source import Request, Spikes, check_archive, choose_cell, naming, parsing, warn
from tcnet.units import parse_unit

VERSION = 2
_INDEX = "tcnet_run"
_MAX_UNPACKED_BYTES = 32_000_000_000


def write_run(run: neo.Block, path: Path) -> None:
    arrays: dict[str, Any] = {}
    times = [np.empty(0)]
    index = {"version": VERSION, **_index_of(run, arrays, times)}
    if (control := getattr(run, "control", None)) is not None:
        index["control"] = _index_of(control, arrays, times)
    arrays[_INDEX] = np.frombuffer(to_json(index).encode(), np.uint8)
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays, spikes=np.concatenate(times))


def _index_of(run: neo.Block, arrays: dict[str, Any], times: list[np.ndarray]) -> dict[str, Any]:
    """A run's labels. Its signals and events are added to `arrays`, and its spikes to `times`."""
    trials = []
    for segment in run.segments:
        trains, signals, events = [], [], []
        for train in segment.spiketrains:
            times.append(train.magnitude)
            window = [float(train.t_start), float(train.t_stop)]
            trains.append({**_labels(train), "count": len(train), "window": window})
        for signal in segment.analogsignals:
            key = f"signal_{len(arrays)}"
            arrays[key] = signal.magnitude
            clock = [[float(t), _unit(t)] for t in (signal.t_start, signal.sampling_rate)]
            signals.append({**_labels(signal), "array": key, "clock": clock})
        for event in segment.events:
            key = f"event_{len(arrays)}"
            arrays[key] = event.magnitude
            events.append({**_labels(event), "array": key, "labels": event.labels})
        trials.append({**_labels(segment), "trains": trains, "signals": signals, "events": events})
        if segment.epochs or segment.irregularlysampledsignals:
            warn("Only spike trains, events and regularly sampled signals are saved.")
    return {**_labels(run), "trials": trials}


def load_run(path: PathLike) -> Run:
    """Read back, whole, a run that `save_run` wrote as .npz."""
    path = Path(path)
    with naming(path), parsing("a saved run"):
        if identify(path) != "npz" or not is_saved_run(path):
            raise TcnetError(
                "This is not a run saved as .npz. tcnet.read_trials reads exports and recordings."
            )
        with np.load(path, allow_pickle=False) as arrays:
            index, times = _read_index(path, arrays)
            run = _run(index, arrays, times)
            if "control" in index:
                run.control = _run(index["control"], arrays, times)
    return run


def _run(index: dict[str, Any], arrays: Any, times: list[np.ndarray]) -> Run:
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


def is_saved_run(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return f"{_INDEX}.npy" in archive.namelist()


def read_saved_spikes(path: Path, request: Request) -> Spikes:
    """One cell's trials, without building the rest of the run."""
    with parsing("a saved run"), np.load(path, allow_pickle=False) as arrays:
        index, times = _read_index(path, arrays)
        spikes = _spikes_of_cell(index, times, request)
        if "control" in index:
            spikes.control = _spikes_of_cell(index["control"], times, request)
    return spikes


def _spikes_of_cell(index: dict[str, Any], times: list[np.ndarray], request: Request) -> Spikes:
    trains = [(train, times.pop()) for trial in index["trials"] for train in trial["trains"]]
    labels = [cell_of(train["annotations"]) for train, _ in trains]
    spikes = Spikes([], parse_unit("ms"), "a simulated run", obeyed=["population", "cell"])
    spikes.windows, spikes.is_simulated = [], "versions" in index["annotations"]
    for place in choose_cell([(name, str(cell)) for name, cell in labels], request):
        train, stored = trains[place]
        to_ms = parse_unit(train["unit"]).scale / 1e-3
        spikes.trains.append(stored * to_ms)
        spikes.windows.append((train["window"][0] * to_ms, train["window"][1] * to_ms))
    return spikes


def cell_of(annotations: dict[str, Any]) -> tuple[str, int]:
    return str(annotations.get("population", "")), int(annotations.get("cell", 0))


def to_json(content: Any) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            return value.tolist()
        raise TcnetError(f"Cannot save the annotation {value!r}. Make it text or a plain number.")

    return json.dumps(content, default=plain)


def _read_index(path: Path, arrays: Any) -> tuple[dict[str, Any], list[np.ndarray]]:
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


def _unit(quantity: pq.Quantity) -> str:
    return quantity.dimensionality.string


def _units(text: str) -> pq.Quantity:
    # `quantities` evaluates the text of a unit, so it is given only names and arithmetic.
    without_powers = re.sub(r"\*\*(?:\d|\(-\d)(?:\.\d+)?(?![\d)]*\*\*)|^1/", "", text)
    if not re.fullmatch(r"[A-Za-z_*/()]{1,100}", without_powers) or "__" in text:
        raise TcnetError(f"Unknown unit {text[:40]!r}; the file is damaged. Save the run again.")
    return pq.Quantity(1, text)


def _labels(item: Any) -> dict[str, Any]:
    labels = {"name": item.name, "description": item.description, "annotations": item.annotations}
    if isinstance(item, pq.Quantity):
        labels |= {"unit": _unit(item), "array_annotations": dict(item.array_annotations)}
    return labels


def _restore(labels: dict[str, Any]) -> dict[str, Any]:
    restored = {
        "name": labels["name"],
        "description": labels["description"],
        **labels["annotations"],
    }
    if labels.get("array_annotations"):
        restored["array_annotations"] = {
            k: np.array(v) for k, v in labels["array_annotations"].items()
        }
    return restored


def _train(labels: dict[str, Any], times: np.ndarray) -> neo.SpikeTrain:
    start, stop = labels["window"]
    return neo.SpikeTrain(times, stop, _units(labels["unit"]), t_start=start, **_restore(labels))


def _event(labels: dict[str, Any], times: np.ndarray) -> neo.Event:
    names = np.array(labels["labels"], str)
    return neo.Event(times, names, units=_units(labels["unit"]), **_restore(labels))


def _signal(labels: dict[str, Any], values: np.ndarray) -> neo.AnalogSignal:
    start, rate = (number * _units(unit) for number, unit in labels["clock"])
    return neo.AnalogSignal(
        values, _units(labels["unit"]), t_start=start, sampling_rate=rate, **_restore(labels)
    )
