"""The recorded variables of a chunk, as the arrays that are stored and as Neo signals."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from tcnet.engine.layout import RecordedVariable
from tcnet.engine.run.trials import Outcome
from tcnet.engine.runnable import Runnable
from tcnet.files import Json

if TYPE_CHECKING:
    from tcnet.io.run import Run

_VARIABLES = "recorded"


def traces_as_arrays(
    by_point: Sequence[Sequence[Outcome[Runnable]]], variables: Sequence[RecordedVariable]
) -> dict[str, np.ndarray]:
    """An array for each point, trial and variable, so that one can be read without the rest."""
    arrays = {}
    for point, outcomes in enumerate(by_point):
        for trial, outcome in enumerate(outcomes):
            for position, samples in enumerate(outcome.traces):
                arrays[f"trace.{point}.{trial}.{position}"] = samples
            for position, times in outcome.sample_times.items():
                arrays[f"sample_times.{point}.{trial}.{position}"] = times
    if arrays:
        arrays[_VARIABLES] = np.array(json.dumps([asdict(each) for each in variables]))
    return arrays


def traces_as_run(
    arrays: Mapping[str, np.ndarray], point: int, trials: int, labels: Mapping[str, Json]
) -> "Run":
    """The signals of one of the chunk's points, with a segment for each trial."""
    import neo

    from tcnet.io.run import Run

    variables = [
        RecordedVariable(**each | {"dimensions": tuple(each["dimensions"])})
        for each in json.loads(arrays[_VARIABLES].item())
    ]
    run = Run()
    for trial in range(trials):
        segment = neo.Segment(index=trial)
        for position, variable in enumerate(variables):
            place = f"{point}.{trial}.{position}"
            samples, times = arrays[f"trace.{place}"], arrays.get(f"sample_times.{place}")
            variable.add_to(segment, samples, times, {**labels, "trial": trial})
        run.segments.append(segment)
    return run
