"""A simulated run as an NWB file."""

import math
import uuid
from datetime import UTC, datetime
from pathlib import Path

import neo
import numpy as np

from tcnet.files import atomic_path
from tcnet.io.formats.exported_spikes import to_json, train_records
from tcnet.units import to_si

# The reader knows a simulated run by these very words, so they are part of the format.
OURS = "Simulated with tcnet. The notes hold the model, inputs and seed."


def write(run: neo.Block, path: Path) -> None:
    """Write the trials, the signals, and a unit for each cell."""
    import pynwb

    file = pynwb.NWBFile(
        session_description=OURS,
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.now(UTC),
        notes=to_json(run.annotations),
        # NWB asks for these. U and an open range of ages are its words for unknown.
        subject=pynwb.file.Subject(
            subject_id="simulated", description="A model, and no animal.", sex="U", age="P0D/"
        ),
    )
    # NWB has one clock for a session, so trials follow one another, a second or more apart.
    spans = [(float(s.t_start.rescale("s")), float(s.t_stop.rescale("s"))) for s in run.segments]
    earliest = min([0, *(start for start, _ in spans)])
    latest = max((stop for _, stop in spans), default=0)
    period = math.ceil(latest - earliest) + 1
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
    for train in train_records(run):
        times = train["trial"] * period + np.array(train["spike_times_ms"]) / 1e3
        cells.setdefault((train["population"], train["cell"]), []).append(times)
    if cells:
        # Neo reads only one interval, so it spans all trials.
        observed = [[spans[0][0], (len(spans) - 1) * period + spans[-1][1]]]
        step = run.annotations.get("dt")
        resolution = to_si(step, "ms", "dt") if isinstance(step, str) else None
        file.units = pynwb.misc.Units(name="units", description=OURS, resolution=resolution)
        file.add_unit_column("population", "The population that the cell belongs to")
        file.add_unit_column("cell", "The cell's number within its population")
    for (population, cell), trains in cells.items():
        times = np.concatenate(trains)
        file.add_unit(spike_times=times, obs_intervals=observed, population=population, cell=cell)
    with atomic_path(path) as scratch, pynwb.NWBHDF5IO(scratch, "w") as writer:
        writer.write(file)
