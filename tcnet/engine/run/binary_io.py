"""A batch as the named arrays that its binary reads and writes. See `cpp/binary_io.h`."""

import struct
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy

from tcnet.engine.build.cache import Build
from tcnet.engine.build.plan import observed_array
from tcnet.engine.codegen.exponentials import NOT_A_NUMBER
from tcnet.engine.codegen.statements import KEYS
from tcnet.engine.run.batches import VECTOR_LANES, Batch
from tcnet.engine.run.connections import SPIKE, Connections
from tcnet.engine.run.divergence import limit_of, when_diverged
from tcnet.engine.run.fast_decay import warn_of_fast_decay
from tcnet.engine.run.junctions import GapJunctions
from tcnet.engine.run.links import Field, grouped
from tcnet.engine.run.starting_values import starting_values
from tcnet.engine.run.trials import Outcome, after_lead_in
from tcnet.model.equations.functions import numeric, opaque_functions
from tcnet.units import Numbers

# As in `cpp/threads.h`.
_CELLS_PER_THREAD = 1024


def _decoded(stream: bytes) -> dict[str, memoryview]:
    """The named arrays of a result."""
    arrays, rest = {}, memoryview(stream)
    while rest:
        (length,) = struct.unpack_from("=Q", rest)
        (size,) = struct.unpack_from("=Q", rest, 8 + length)
        arrays[bytes(rest[8 : 8 + length]).decode()] = rest[16 + length : 16 + length + size]
        rest = rest[16 + length + size :]
    return arrays


@lru_cache(maxsize=128)
def _constants(expressions: tuple[str, ...]) -> Callable[[Mapping[str, Numbers]], list[np.ndarray]]:
    return numeric([sympy.sympify(text, locals=opaque_functions()) for text in expressions])


def _period(keys: np.ndarray) -> int:
    """After how many cells the keys repeat, as they do when a batch holds several points."""
    # A period shorter than a vector would take a store for every few cells.
    repeats = VECTOR_LANES + np.flatnonzero(keys[VECTOR_LANES:] == keys[0])[:1]
    return next((int(k) for k in repeats if (keys[k:] == keys[:-k]).all()), len(keys))


class BatchArrays:
    """The arrays for one batch, and what is needed to read its result."""

    def __init__(self, batch: Batch, build: Build, threads: int = 1) -> None:
        self.batch, self.build, self.circuit = batch, build, batch.simulation.circuit
        self.real = np.dtype("f4" if batch.simulation.precision == "single" else "f8")
        self.numbers = {name: k for k, name in enumerate(self.circuit.groups)}
        self.arrays: dict[str, np.ndarray] = {}
        self.starts = starting_values(batch)
        for name in self.starts:
            self._add_group(name)
        links = Connections(batch, self.real, self._array)
        # The spikes of each source, for each trial and each of its trains.
        self.inputs = links.inputs
        junctions = self.junctions = GapJunctions(
            batch, {n: start.values for n, start in self.starts.items()}
        )
        objects = {"pathway": links.pathways(), "summation": links.summations(junctions.replaced)}
        objects["junction"] = [junctions.fields(self._array)] if junctions.replaced else []
        objects["drive"] = links.drives()
        for kind, items in objects.items():
            for k, fields in enumerate(items):
                self._put(kind, k, **fields)
        for k, probe in enumerate(self.circuit.probes):
            cells = batch.offsets(probe.group)[:-1, None] + probe.cells
            source = self._array(probe.group, observed_array(probe.variable))
            self._put("probe", k, source=source, cells=cells.astype("i4"))
        simulation = batch.simulation
        largest = max(group.size for group in self.circuit.groups.values())
        settings: dict[str, Field] = {
            "dt": np.float64(simulation.dt),
            "steps": simulation.steps,
            "threads": min(threads, largest // _CELLS_PER_THREAD),
            "steps_per_sample": round(simulation.record_dt / simulation.dt),
            "groups": len(self.circuit.groups),
            "probes": len(self.circuit.probes),
            **{f"{kind}s": len(items) for kind, items in objects.items()},
        }
        for name, value in settings.items():
            self._put(name, 0, **{"": value})

    def encoded(self) -> Iterator[bytes | memoryview]:
        """The arrays as the pieces of one stream, for the binary's input. None is copied."""
        for name, data in self.arrays.items():
            yield struct.pack("=Q", len(name)) + name.encode() + struct.pack("=Q", len(data))
            yield data.data
        yield bytes(8)

    def outcomes(self, stream: bytes) -> list[Outcome]:
        """What each trial gave, from the binary's output."""
        result = _decoded(stream)
        self.junctions.warn_of_overruled(result)
        batch, simulation = self.batch, self.batch.simulation
        outcomes = [Outcome(trial, diverged=trial.simulation.divergence) for trial in batch.trials]
        for name, number in self.numbers.items():
            offsets, group = batch.offsets(name), self.circuit.groups[name]
            spikes = np.frombuffer(result[f"group.{number}.spikes"], SPIKE)
            times = spikes["time"] - simulation.lead_in
            is_kept = (times >= 0) & (times < simulation.duration)
            spikes, times = spikes[is_kept], times[is_kept]
            edges, order = grouped(spikes["cell"], offsets[-1])
            times = times[order]
            trains = [times[start:stop] for start, stop in pairwise(edges.tolist())]
            diverged_at = np.frombuffer(result[f"group.{number}.diverged_at"])
            final = {
                group.given_names.get(v, v): np.frombuffer(result[key], self.real).astype(float)
                for v in group.system.stored
                if (key := f"array.0.{number}.{v}") in result
            }
            for outcome, first, last in zip(outcomes, offsets, offsets[1:], strict=False):
                if group.system.threshold:
                    outcome.spikes[name] = trains[first:last]
                outcome.final[name] = {key: values[first:last] for key, values in final.items()}
            for cell in np.flatnonzero(diverged_at >= 0)[::-1]:
                k = np.searchsorted(offsets, cell, "right") - 1
                place = "" if simulation.is_cell else f"in cell {cell - offsets[k]} of {name} "
                outcomes[k].diverged = place + when_diverged(
                    self.starts[name].state, cell, diverged_at[cell]
                )
        for name, trials in self.inputs.items():
            for outcome, trains in zip(outcomes, trials, strict=True):
                outcome.inputs[name] = [
                    after_lead_in(simulation.lead_in, train) for train in trains
                ]
        for number, probe in enumerate(self.circuit.probes):
            samples = np.frombuffer(result[f"probe.{number}.samples"], self.real)
            samples = samples.reshape(-1, len(outcomes), len(probe.cells))
            samples = samples[round(simulation.lead_in / simulation.record_dt) :]
            for k, outcome in enumerate(outcomes):
                outcome.add_trace(probe.name, samples[:, k].astype(float))
        return outcomes

    def _put(self, kind: str, number: int, **fields: Field) -> None:
        for name, value in fields.items():
            data = np.frombuffer(f"{value}\0".encode(), "u1") if isinstance(value, str) else value
            self.arrays[f"{kind}.{number}.{name}"] = np.ravel(data).view("u1")

    def _array(self, group: str, name: str) -> str:
        """An array's name in the batch. One that the binary has no use for is made, and ignored."""
        full = f"{self.numbers[group]}.{name}"
        if f"array.0.{full}" not in self.arrays:
            self._put("array", 0, **{full: np.zeros(self.batch.offsets(group)[-1], self.real)})
        return full

    def _add_group(self, name: str) -> None:
        batch, number = self.batch, self.numbers[name]
        system, expected = self.circuit.groups[name].system, self.build.groups[number]
        keys, size = self.starts[name].keys, len(self.starts[name].keys)
        known = self.starts[name].values | {NOT_A_NUMBER.name: np.nan}
        warn_of_fast_decay(system, known, batch.simulation.dt)
        constants = _constants(tuple(expected["constants"].values()))(known)
        known |= zip(expected["constants"], constants, strict=True)
        known |= zip(KEYS, keys.view("i4").reshape(-1, 2).T, strict=True)
        lanes = -(-size // VECTOR_LANES) * VECTOR_LANES
        with np.errstate(all="ignore"):
            for array, dtype in expected["arrays"].items():
                values = np.empty(lanes, dtype)
                values[:size] = known.get(array, 0)
                values[size:] = values[0]
                self._put("array", 0, **{f"{number}.{array}": values})
        watched = [v for v in system.stored if expected["arrays"].get(v) == self.real.name]
        limits = np.array([limit_of(variable, system.dimensions[variable]) for variable in watched])
        self._put(
            "group",
            number,
            cells=size,
            lanes=lanes,
            period=_period(keys),
            ports=len(system.ports),
            diverged_at=np.full(size, -1.0),
            limits=limits,
            watched="".join(f"{number}.{variable}\0" for variable in watched),
        )
