"""The parameters and the starting state of every cell in a batch."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcnet.engine.run.batches import Batch
from tcnet.engine.run.links import joined
from tcnet.engine.run.random_keys import cell_keys, draw
from tcnet.model.starting_state import starting_state
from tcnet.network.synapses import SOURCE_VOLTAGE
from tcnet.units import Numbers


@dataclass(frozen=True)
class GroupStart:
    """`values` has the parameters, the step and the `state`. `keys` decide each cell's chance."""

    values: dict[str, Numbers]
    state: dict[str, np.ndarray]
    keys: np.ndarray


def starting_values(batch: Batch) -> dict[str, GroupStart]:
    """How each group of a batch starts, on either path."""
    circuit, starts = batch.simulation.circuit, dict[str, GroupStart]()
    # Terminals start from their sources' voltage, so the cells come first here.
    for name in reversed(circuit.groups):
        offsets = batch.offsets(name)
        cells = np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))
        keys = cell_keys(batch.per_cell(name, "seed"), name, batch.per_cell(name, "number"), cells)
        known: dict[str, Numbers] = {"dt": batch.simulation.dt}
        known |= batch.gathered(name, lambda group: group.values | group.start)
        for k, link in enumerate(circuit.summations):
            if link.target == name and link.into == SOURCE_VOLTAGE and len(link.pre):
                pre, _, _ = joined(batch, [each.summations[k] for each in batch.circuits])
                known[link.into] = starts[link.source].state["v"][pre]
        found = starting_state(circuit.groups[name].system, known, partial(draw, keys))
        state = {key: np.broadcast_to(value, len(cells)) for key, value in found.items()}
        starts[name] = GroupStart({**known, **state}, state, keys)
    return starts
