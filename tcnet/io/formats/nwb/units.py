"""The sorted units of an NWB file."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import check_trials
from tcnet.io.choices import NAMING_CELLS
from tcnet.io.conditions import RowChooser, columns_of, split_where
from tcnet.io.file_format import ONE_TRAIN, Request, Spikes
from tcnet.io.formats.nwb import intervals
from tcnet.io.formats.nwb.tables import label_columns, ragged_row
from tcnet.io.formats.nwb.writing import OURS
from tcnet.io.labels import as_text
from tcnet.io.recording import lie_within
from tcnet.units import parse_unit
from tcnet.windows import time_tolerance

if TYPE_CHECKING:
    import h5py

_SHOWN_LABELS = ("quality", "label", "group", "kslabel", "location")


def spikes_of_unit(file: "h5py.File", request: Request) -> Spikes:
    """The chosen unit's spikes: in the file's trials, or as one train to be cut at onsets."""
    units, memory = file["units"], request.memory
    chooser = memory.once("units table", lambda: _unit_chooser(file, request))
    trials = memory.once("trials", lambda: intervals.trials_table(file))
    of_units = set(chooser.columns) - set(trials.labels if trials else ())
    for_units, for_trials = split_where(request, of_units)
    for_trials = replace(for_trials, cell=None, population=None)
    if not request.onsets and (trials is None or request.onsets == ""):
        for_units = request
    found = chooser.choose(for_units)
    if len(found.rows) != 1:
        raise TcnetError(f"Units are different cells. Choose one with {option('cell')}.")
    row = int(found.rows[0])
    times, name = np.sort(ragged_row(units, "spike_times", row)), f"unit {units['id'][row]}"
    observed = ragged_row(units, "obs_intervals", row) if "obs_intervals" in units else np.empty(0)
    observed = intervals.merged(observed) if observed.size else intervals.ALWAYS
    invalid = memory.once("invalid", lambda: intervals.invalid_spans(file))
    spikes = Spikes(
        [times],
        parse_unit("s"),
        name,
        layout=ONE_TRAIN,
        obeyed=found.obeyed,
        is_one_cell=True,
        are_named_spikes=True,
        observed=intervals.without(observed, invalid),
        cell_labels={k: v for k, v in found.cell_labels.items() if k.casefold() in _SHOWN_LABELS},
    )
    if request.onsets:
        spikes.onsets, spikes.all_onsets, spikes.shared_labels = intervals.named_onsets(
            file, for_trials
        )
    if trials is None or request.onsets is not None:
        return spikes

    chosen = trials.chooser.choose(for_trials)
    starts, stops = _usable_trials(
        trials.starts[chosen.rows], trials.stops[chosen.rows], observed, invalid
    )
    check_trials(len(starts))
    slack = time_tolerance(0, float(np.abs(stops).max(initial=0)))
    lows, highs = np.searchsorted(times, [starts - slack, stops + slack])
    return replace(
        spikes,
        description=f"{name} in the trials table",
        layout=None,
        observed=None,
        trains=[times[a:b] - start for a, b, start in zip(lows, highs, starts, strict=True)],
        windows=[(0.0, round(duration, 9)) for duration in (stops - starts).tolist()],
        shared_labels=chosen.shared_labels,
        is_simulated=_is_ours(file),
    )


def _usable_trials(
    starts: np.ndarray, stops: np.ndarray, observed: np.ndarray, invalid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops, without the trials that would wrongly pass for silent ones."""
    for spans, why in (
        (intervals.ALWAYS, "that have no start or no stop"),
        (observed, "during which the unit was not observed"),
        (intervals.without(intervals.ALWAYS, invalid), "that overlap the file's invalid times"),
    ):
        keep = lie_within(spans, starts, stops)
        if not keep.all():
            warn(f"Left out {(~keep).sum()} trial(s) {why}.")
        starts, stops = starts[keep], stops[keep]
    return starts, stops


def _is_ours(file: "h5py.File") -> bool:
    """Whether tcnet wrote this file from a simulated run."""
    return "session_description" in file and as_text(file["session_description"][()]) == OURS


def _unit_chooser(file: "h5py.File", request: Request) -> RowChooser:
    """What selects a row of the units table."""
    if names := intervals.event_names(file):
        request.memory.contents["events"] = names
    labels = label_columns(file["units"], but=("spike_times",))
    ids = file["units/id"][()]
    # A run that tcnet exported numbers its cells within their populations.
    if not ("population" in labels and "cell" in labels):
        labels = {"cell": ids, **{name: each for name, each in labels.items() if name != "cell"}}
    columns = columns_of(labels)
    for column in columns:
        column.role = column.name if column.name in NAMING_CELLS else None
    return RowChooser(columns, len(ids))
