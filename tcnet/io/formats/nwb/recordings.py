"""Which stimulus goes with which response: by NWB's intracellular tables, or else by the series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcnet.errors import warn
from tcnet.io.checks import natural_key
from tcnet.io.formats.nwb.series import Stretch, whole_series
from tcnet.io.formats.nwb.tables import label_columns, ragged_row
from tcnet.io.labels import as_text

if TYPE_CHECKING:
    import h5py

# Each table, and its column that refers to rows of the table before it.
_HIERARCHY = {
    "simultaneous_recordings": "recordings",
    "sequential_recordings": "simultaneous_recordings",
    "repetitions": "sequential_recordings",
    "experimental_conditions": "repetitions",
}


class ClampResponse(NamedTuple):
    """A voltage and the currents that were injected, all on the session's clock."""

    voltage: Stretch
    stimuli: list[Stretch]

    def labelled(self, labels: dict[str, str]) -> "ClampResponse":
        return self._replace(voltage=replace(self.voltage, labels=self.voltage.labels | labels))


def responses(file: "h5py.File") -> list[ClampResponse]:
    """Every current-clamp voltage in a file, each with its stimuli."""
    import h5py

    series = {}
    for folder in "acquisition", "stimulus/presentation":
        for group in file.get(folder, {}).values():
            if isinstance(group, h5py.Group) and (whole := whole_series(group)):
                series[group.name] = whole
    icephys = file.get("general/intracellular_ephys", {})
    if "sweep_table" in icephys:
        table = icephys["sweep_table"]
        rows = np.split(table["series"][()], table["series_index"][:-1].astype(int))
        for number, row in zip(table["sweep_number"][()], rows, strict=False):
            for name in {file[reference].name for reference in row} & set(series):
                series[name] = replace(series[name], number=int(number))
    listed = (
        list(_in_tables(file, icephys, series)) if "intracellular_recordings" in icephys else []
    )
    used = {each.group.name for one in listed for each in (one.voltage, *one.stimuli)}
    left = sorted(
        (s for name, s in series.items() if name not in used), key=lambda s: natural_key(s.name)
    )
    voltages, stimuli = ([s for s in left if s.kind == kind] for kind in ("voltage", "current"))
    return listed + [ClampResponse(each, _stimuli_of(each, voltages, stimuli)) for each in voltages]


def _in_tables(
    file: "h5py.File", icephys: "h5py.Group", series: dict[str, Stretch]
) -> Iterator[ClampResponse]:
    """The responses that the table of intracellular recordings pairs with their stimuli."""
    table = icephys["intracellular_recordings"]

    def referred(first: int, count: int, reference: "h5py.Reference") -> Stretch | None:
        # A row with no stimulus or no response has -1 in both.
        if first < 0 or count <= 0:
            return None
        whole = series.get(file[reference].name) or whole_series(file[reference])
        return whole and whole.part(int(first), int(count))

    rows = zip(table["responses/response"][()], table["stimuli/stimulus"][()], strict=True)
    for (response, stimulus), labels in zip(rows, _labels_of_rows(icephys), strict=True):
        voltage, current = referred(*response), referred(*stimulus)
        if voltage and voltage.kind == "voltage":
            currents = (
                [_on_clock(current, voltage)] if current and current.kind == "current" else []
            )
            yield ClampResponse(voltage, currents).labelled(labels)


def _labels_of_rows(icephys: "h5py.Group") -> list[dict[str, str]]:
    """Each recording's own columns, and those of the rows above it in the hierarchy."""
    table = icephys["intracellular_recordings"]
    labels: list[dict[str, str]] = [{} for _ in table["id"]]
    for part in [table, *(table[as_text(name)] for name in table.attrs.get("categories", []))]:
        for name, values in label_columns(part).items():
            for row, value in zip(labels, values, strict=True):
                row[name] = as_text(value)
    members = [[row] for row in range(len(labels))]
    for name, link in _HIERARCHY.items():
        if name not in icephys:
            break
        above, columns = icephys[name], label_columns(icephys[name])
        if name == "experimental_conditions":
            columns.setdefault("condition", above["id"][()])
        members = [
            [row for below in ragged_row(above, link, number) for row in members[int(below)]]
            for number in range(len(above["id"]))
        ]
        for column, values in columns.items():
            for rows, value in zip(members, values, strict=True):
                for place in rows:
                    labels[place][column] = as_text(value)
    return labels


def _stimuli_of(voltage: Stretch, voltages: list[Stretch], stimuli: list[Stretch]) -> list[Stretch]:
    """The stimuli of a voltage that no table lists, by their electrode, number and time."""
    electrode = voltage.labels["electrode"]
    recording = {each.labels["electrode"] for each in voltages}
    found = [
        each
        for each in stimuli
        if (voltage.number is None or each.number in (None, voltage.number))
        and (each.labels["electrode"] == electrode or len(recording) == 1)
    ]
    at_once = [each for each in found if each.overlaps(voltage)]
    if not at_once and len(found) == 1 and found[0].number == voltage.number is not None:
        return [_on_clock(found[0], voltage)]
    # Some writers start every sweep at 0, which leaves only the order of their names.
    twins = [
        each
        for each in voltages
        if (each.number, each.start, each.labels["electrode"])
        == (voltage.number, voltage.start, electrode)
    ]
    if len(twins) > 1 and len(at_once) > 1:
        return [at_once[twins.index(voltage)]] if len(twins) == len(at_once) else []
    return at_once


def _on_clock(stimulus: Stretch, voltage: Stretch) -> Stretch:
    """The stimulus, moved to the start of its response if the two do not overlap."""
    if stimulus.overlaps(voltage):
        return stimulus
    warn("A stimulus does not overlap its response in time, so both were taken to start together.")
    timestamps, shift = stimulus.timestamps, voltage.start - stimulus.start
    return replace(
        stimulus, start=voltage.start, timestamps=None if timestamps is None else timestamps + shift
    )
