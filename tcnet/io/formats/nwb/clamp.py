"""The current-clamp series of an NWB file, as sweeps."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import check_trials
from tcnet.io.conditions import split_where
from tcnet.io.current_clamp import spikes_in_sweeps
from tcnet.io.file_format import Channel, Request, Spikes
from tcnet.io.formats.nwb import intervals
from tcnet.io.formats.nwb.recordings import ClampResponse, responses
from tcnet.io.formats.nwb.series import Stretch
from tcnet.io.recording import lie_within
from tcnet.units import parse_unit

if TYPE_CHECKING:
    import h5py

# In pA. An amplifier that holds the resting potential moves its bias by this much.
_SAME_BIAS = 10


def clamp_sweeps(file: "h5py.File") -> list[list[Channel]]:
    """The trials of a long series, or else each series or row of the recordings table."""
    sweeps = _as_sweeps(_in_trials(responses(file), intervals.trials_table(file)))
    valid = intervals.valid_spans(file)
    kept = []
    for number, sweep in sweeps:
        first = sweep[0].voltage
        if lie_within(valid, np.array([first.start]), np.array([first.stop])).all():
            of_electrodes = [_channels(response, number) for response in sweep]
            voltages = [channels[0] for channels in of_electrodes]
            currents = [current for channels in of_electrodes for current in channels[1:]]
            kept.append(voltages + currents)
    if len(kept) < len(sweeps):
        warn(f"Left out {len(sweeps) - len(kept)} sweep(s) that overlap the file's invalid times.")
    return kept


def spikes_in_clamp(file: "h5py.File", request: Request) -> Spikes:
    """The spikes in each sweep, or in one long series together with what cuts it into trials."""
    if names := intervals.event_names(file):
        request.memory.contents["events"] = names
    if request.onsets is None:
        return spikes_in_sweeps(clamp_sweeps(file), request)
    sweeps = dict(_as_sweeps(_unbroken(responses(file))))
    for_sweeps, for_onsets = split_where(request, {"electrode", "protocol"})
    channels = [
        [channel for response in sweep for channel in _channels(response, number)]
        for number, sweep in sweeps.items()
    ]
    spikes = spikes_in_sweeps(channels, for_sweeps if request.onsets else request)
    assert spikes.sweep_numbers
    start = sweeps[spikes.sweep_numbers[0]][0].voltage.start
    spikes.observed = 1e3 * (intervals.valid_spans(file) - start)
    if request.onsets:
        onsets, every, labels = intervals.named_onsets(file, replace(for_onsets, cell=None))
        spikes.onsets, spikes.all_onsets = 1e3 * (onsets - start), 1e3 * (every - start)
        spikes.shared_labels = {**spikes.shared_labels, **labels}
    else:
        spikes.session_start = start
    return spikes


def _unbroken(found: list[ClampResponse]) -> list[ClampResponse]:
    """A response for each evenly sampled part of these."""
    return [each._replace(voltage=part) for each in found for part in each.voltage.unbroken()]


def _in_trials(
    found: list[ClampResponse], trials: intervals.TrialsTable | None
) -> list[ClampResponse]:
    """A response for each trial: long series are cut, and all get the labels of their trials."""
    parts = _unbroken(found)
    if trials is None:
        _check_gaps(found)
        return parts
    inside = [
        np.flatnonzero(
            (trials.starts >= each.voltage.start - 1 / each.voltage.rate)
            & (trials.stops <= each.voltage.stop + 1 / each.voltage.rate)
        )
        for each in parts
    ]
    if max(map(len, inside), default=0) < 2:
        # The series are the sweeps already, and the trials say only what each was.
        return [_labelled_by_overlap(each, trials) for each in parts]
    if lost := len(trials.starts) - len(np.unique(np.concatenate(inside))):
        warn(f"Left out {lost} trial(s) that no current-clamp series wholly covers.")
    check_trials(len(trials.starts))
    cut = []
    for each, rows in zip(parts, inside, strict=True):
        for row in rows:
            voltage = each.voltage.between(trials.starts[row], trials.stops[row])
            cut.append(each._replace(voltage=voltage).labelled(trials.labels_of(row)))
    return cut


def _check_gaps(found: list[ClampResponse]) -> None:
    """With no trials table, the parts of a series are sweeps only if they are equally long."""
    lengths: dict[str, set[int]] = {}
    for each in found:
        if len(pieces := each.voltage.unbroken()) > 1:
            lengths[each.voltage.name] = {piece.count for piece in pieces}
    for name, counts in lengths.items():
        if len(counts) > 1:
            raise TcnetError(
                f"The timestamps of {name} have gaps that leave parts of unequal length, which "
                f"may be sweeps or dropouts. Say where the trials begin with "
                f"{option('onsets')} and {option('sweeps')}, or add a trials table."
            )
        warn(f"The timestamps of {name} jump at equal intervals, so each part is a sweep.")


def _labelled_by_overlap(response: ClampResponse, trials: intervals.TrialsTable) -> ClampResponse:
    """A response with the labels of the trial that it shares most time with, if there is one."""
    voltage = response.voltage
    shared = np.nan_to_num(
        np.minimum(trials.stops, voltage.stop) - np.maximum(trials.starts, voltage.start)
    )
    if shared.max() > 0:
        return response.labelled(trials.labels_of(int(shared.argmax())))
    return response


def _as_sweeps(found: list[ClampResponse]) -> list[tuple[int, list[ClampResponse]]]:
    """The responses that different electrodes recorded at once, with the number of that sweep."""
    biases = [float(each.voltage.labels.get("bias_pA", 0)) for each in found]
    if found and np.ptp(biases) <= _SAME_BIAS:
        for each in found:
            each.voltage.labels.pop("bias_pA", None)
    is_numbered = all(each.voltage.number is not None for each in found)
    seen: Counter[tuple[float, str]] = Counter()
    sweeps: dict[tuple[float, int], list[ClampResponse]] = {}
    for each in sorted(found, key=lambda each: each.voltage.start):
        voltage = each.voltage
        when = (voltage.number or 0) if is_numbered else voltage.start
        electrode = voltage.labels["electrode"]
        # An electrode that comes again at the same time or number begins another sweep.
        sweeps.setdefault((when, seen[when, electrode]), []).append(each)
        seen[when, electrode] += 1
    is_numbered &= all(count == 1 for count in seen.values())
    return [
        (int(key[0]) if is_numbered else place, sweeps[key])
        for place, key in enumerate(sorted(sweeps))
    ]


def _channels(response: ClampResponse, number: int) -> list[Channel]:
    """The voltage of one response, and then its current if it has one."""
    voltage, stimuli = response
    stimuli = [each for each in stimuli if each.overlaps(voltage)] or stimuli[:1]
    labels = dict(voltage.labels)
    if labels["protocol"] in ("", "N/A") and stimuli:
        labels["protocol"] = stimuli[0].labels["protocol"]
    labels = {name: value for name, value in labels.items() if value not in ("", "N/A")}
    channel = Channel(
        voltage.name, parse_unit("V"), voltage.rate, voltage.count, voltage.load, labels, number
    )
    if not stimuli:
        return [channel]
    load = partial(_current_during, voltage, stimuli)
    return [channel, channel._replace(name=stimuli[0].name, unit=parse_unit("A"), load=load)]


def _current_during(voltage: Stretch, stimuli: list[Stretch]) -> np.ndarray:
    """The current at each sample of the voltage. It is 0 while no stimulus plays."""
    current = np.zeros(voltage.count)
    times = voltage.start + np.arange(voltage.count) / voltage.rate
    for stimulus in stimuli:
        if stimulus.timestamps is None:
            places = np.floor((times - stimulus.start) * stimulus.rate + 0.01).astype(int)
        else:
            own = stimulus.timestamps[stimulus.first : stimulus.first + stimulus.count]
            places = np.searchsorted(own, times + 0.01 / voltage.rate, "right") - 1
            places[times >= stimulus.stop - 0.01 / voltage.rate] = -1
        playing = (places >= 0) & (places < stimulus.count)
        if playing.any():
            first, last = places[playing][[0, -1]].tolist()
            values = stimulus.part(stimulus.first + first, last - first + 1).load()
            current[playing] += values[places[playing] - first]
    return current
