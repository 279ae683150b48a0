"""The folder that Kilosort writes and Phy curates. Its params.py is parsed, and never run."""

import ast
import csv
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import parsing
from tcnet.io.choices import EACH, OpenChoiceError, UnsettledError
from tcnet.io.conditions import RowChooser, columns_of, is_named
from tcnet.io.file_format import (
    Content,
    Format,
    Parsed,
    Request,
    SampleNumbers,
    Spikes,
    parsed_once,
)
from tcnet.io.formats.npy import plain_array
from tcnet.io.formats.text.delimited import read_text
from tcnet.io.labels import LabelColumn
from tcnet.units import Unit, parse_unit

_TIMES = "spike_times.npy"
# Before any curation, Kilosort's templates are the clusters.
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
# A later file overrules an earlier one.
_LABEL_FILES = (
    "cluster_info.tsv",
    "cluster_KSLabel.tsv",
    "cluster_groups.csv",
    "cluster_group.tsv",
)


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path if path.is_dir() else path.parent, request), request)


def _is_sorted(folder: Path) -> bool:
    return (folder / _TIMES).is_file() and any((folder / name).is_file() for name in _CLUSTERS)


def _parse(folder: Path, request: Request) -> Parsed:
    """A reader of one cluster's spikes, as one long train."""
    with parsing("a Kilosort folder"):
        times = _vector(folder / _TIMES)
        clusters = _vector(next(folder / n for n in _CLUSTERS if (folder / n).is_file()))
    if len(times) != len(clusters) or not len(times):
        raise TcnetError(
            f"It has {len(times)} spike times and {len(clusters)} cluster numbers. Copy the whole "
            "folder again, from one run of the sorter."
        )
    unit = _sample_unit(folder, times, request)
    owners = LabelColumn("cluster", clusters)
    labels = _labels(folder, owners.values)
    chooser = RowChooser(columns_of({"cluster": owners.values, **labels}), len(owners.values))
    groups = zip(owners.values, labels.get("group", []), strict=False)
    noise = {cluster for cluster, group in groups if group == "noise"}
    last = float(times.max())

    def read(request: Request) -> Spikes:
        try:
            found = chooser.choose(request)
        except OpenChoiceError as choice:
            if request.cell == EACH and noise and not is_named("group", request.where):
                if left_out := noise & set(choice.values):
                    warn(f"Left out {len(left_out)} cluster(s) that are labelled as noise.")
                choice.values = [value for value in choice.values if value not in noise]
            raise
        if len(found.rows) > 1:
            raise TcnetError(f"Clusters are different cells. Choose one with {option('cell')}.")
        (code,) = found.rows
        if owners.values[code] in noise:
            warn(f"Cluster {owners.values[code]} is labelled as noise.")
        shown: dict[str, str] = {
            name: found.shared_labels.get(name, "")
            for name in ("group", "KSLabel")
            if name in labels
        }
        name, quality = f"cluster {owners.values[code]}", next(iter(shown.values()), "")
        return Spikes(
            [times[owners.rows_of(code)].astype(float)],
            unit,
            f"{name}, {quality}" if quality else name,
            obeyed=found.obeyed,
            cell_labels=shown,
            last_spike=last,
            are_named_spikes=True,
        )

    return read


def _vector(path: Path) -> np.ndarray:
    with path.open("rb") as file:
        return plain_array(file).ravel()


def _sample_unit(folder: Path, times: np.ndarray, request: Request) -> Unit | None:
    """The unit of the spike times, or None if it is for the option `unit` to say."""
    if times.dtype.kind == "f" and (times[:1000] != times[:1000].round()).any():
        return None  # Someone has converted them, to a unit that only they know.
    rate = _sample_rate(folder / "params.py") or request.rate
    if rate:
        name = f"samples at {rate / 1e3:.10g} kHz"
        return SampleNumbers(name, 1 / rate, parse_unit("s").dimensions)
    if request.unit and request.unit.scale < 1e-3:
        return None
    raise UnsettledError(
        "Its spike times are sample numbers, and there is no params.py with a plain sample_rate. "
        f"Give the rate, as in {option('unit', '30kHz')}.",
        unit="30kHz",
    )


def _sample_rate(path: Path) -> float | None:
    """The last plain number that is assigned to sample_rate."""
    # Line by line, because a Windows path elsewhere in the file is often no valid Python.
    lines = re.findall(r"(?m)^sample_rate\s*=(.*)", read_text(path)) if path.is_file() else []
    with suppress(IndexError, ValueError, SyntaxError, TypeError):
        rate = float(ast.literal_eval(lines[-1].strip()[:200]))
        return rate if 0 < rate < np.inf else None
    return None


def _labels(folder: Path, clusters: list[str]) -> dict[str, list[str]]:
    """Each column of the folder's tables, with a value for each cluster."""
    found: dict[str, dict[str, str]] = {}
    others = sorted(
        path.name for path in folder.glob("cluster_*.tsv") if path.name not in _LABEL_FILES
    )
    for path in (folder / name for name in (*others, *_LABEL_FILES)):
        lines = read_text(path).splitlines() if path.is_file() else []
        rows = list(csv.reader(lines, delimiter="\t" if "\t" in "".join(lines[:1]) else ","))
        for cluster, *values in filter(None, rows[1:]):
            for name, value in zip(rows[0][1:], values, strict=False):
                found.setdefault(name.strip(), {})[cluster.strip()] = value.strip()
    # Until someone curates the clusters, Kilosort's own label is their group.
    if "KSLabel" in found and not any(found.get("group", {}).values()):
        found["group"] = found["KSLabel"]
    return {
        name: [
            values.get(cluster) or ("unsorted" if name == "group" else "") for cluster in clusters
        ]
        for name, values in found.items()
        if name != "cluster"
    }


FORMAT = Format(
    "a Kilosort or Phy folder",
    read_spikes=_read_spikes,
    recognises=_is_sorted,
    is_folder=True,
    members=(_TIMES, *_CLUSTERS, "params.py"),
)
