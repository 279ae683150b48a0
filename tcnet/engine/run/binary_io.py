"""A batch as the named arrays that its binary reads and writes. See `cpp/binary_io.h`."""

import math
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
from tcnet.engine.run.links import Field, Fields, grouped
from tcnet.engine.run.starting_values import starting_values
from tcnet.engine.run.trials import Outcome, after_lead_in
from tcnet.model.equations.functions import numeric, opaque_functions
from tcnet.units import Numbers

# As in `cpp/threads.h`.
_CELLS_PER_THREAD = 1024

_Result = dict[str, memoryview]


def _decoded(stream: bytes) -> _Result:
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
    """A function that works out the formulas which a build has stored as text."""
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
        start = {name: each.values for name, each in self.starts.items()}
        self.junctions = GapJunctions(batch, start)
        self._add_links(links)
        self._add_probes()
        self._add_settings(threads)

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
        outcomes = [
            Outcome(trial, diverged=trial.simulation.divergence) for trial in self.batch.trials
        ]
        for name in self.numbers:
            self._read_group(result, name, outcomes)
            self._read_divergence(result, name, outcomes)
        lead_in = self.batch.simulation.lead_in
        for name, trials in self.inputs.items():
            for outcome, trains in zip(outcomes, trials, strict=True):
                outcome.inputs[name] = [after_lead_in(lead_in, train) for train in trains]
        self._read_probes(result, outcomes)
        return outcomes

    def _read_group(self, result: _Result, name: str, outcomes: list[Outcome]) -> None:
        """Give each outcome its cells' spikes and final state."""
        number, group, simulation = (
            self.numbers[name],
            self.circuit.groups[name],
            self.batch.simulation,
        )
        offsets = self.batch.offsets(name)
        spikes = np.frombuffer(result[f"group.{number}.spikes"], SPIKE)
        times = spikes["time"] - simulation.lead_in
        is_kept = (times >= 0) & (times < simulation.duration)
        edges, order = grouped(spikes[is_kept]["cell"], offsets[-1])
        times = times[is_kept][order]
        trains = [times[start:stop] for start, stop in pairwise(edges.tolist())]
        final = {
            group.given_names.get(v, v): np.frombuffer(result[key], self.real).astype(float)
            for v in group.system.stored
            if (key := f"array.0.{number}.{v}") in result
        }
        for outcome, (first, last) in zip(outcomes, pairwise(offsets), strict=True):
            if group.system.threshold:
                outcome.spikes[name] = trains[first:last]
            outcome.final[name] = {key: values[first:last] for key, values in final.items()}

    def _read_divergence(self, result: _Result, name: str, outcomes: list[Outcome]) -> None:
        offsets = self.batch.offsets(name)
        diverged_at = np.frombuffer(result[f"group.{self.numbers[name]}.diverged_at"])
        # Backwards, so that a trial names the first of its cells that diverged.
        for cell in np.flatnonzero(diverged_at >= 0)[::-1]:
            k = np.searchsorted(offsets, cell, "right") - 1
            place = (
                "" if self.batch.simulation.is_cell else f"in cell {cell - offsets[k]} of {name} "
            )
            when = when_diverged(self.starts[name].state, cell, diverged_at[cell])
            outcomes[k].diverged = place + when

    def _read_probes(self, result: _Result, outcomes: list[Outcome]) -> None:
        first_kept = round(self.batch.simulation.lead_in / self.batch.simulation.record_dt)
        for number, probe in enumerate(self.circuit.probes):
            samples = np.frombuffer(result[f"probe.{number}.samples"], self.real)
            samples = samples.reshape(-1, len(outcomes), len(probe.cells))[first_kept:]
            for k, outcome in enumerate(outcomes):
                outcome.add_trace(probe.name, samples[:, k].astype(float))

    def _add_links(self, links: Connections) -> None:
        replaced = self.junctions.replaced
        self._put_all("pathway", links.pathways())
        self._put_all("summation", links.summations(replaced))
        self._put_all("junction", [self.junctions.fields(self._array)] if replaced else [])
        self._put_all("drive", links.drives())

    def _add_probes(self) -> None:
        probes: list[Fields] = []
        for probe in self.circuit.probes:
            cells = self.batch.offsets(probe.group)[:-1, None] + probe.cells
            source = self._array(probe.group, observed_array(probe.variable))
            probes.append({"source": source, "cells": cells.astype("i4")})
        self._put_all("probe", probes)

    def _add_settings(self, threads: int) -> None:
        simulation = self.batch.simulation
        largest = max(group.size for group in self.circuit.groups.values())
        self._put_setting("dt", np.float64(simulation.dt))
        self._put_setting("steps", simulation.steps)
        self._put_setting("threads", min(threads, largest // _CELLS_PER_THREAD))
        self._put_setting("steps_per_sample", round(simulation.record_dt / simulation.dt))
        self._put_setting("groups", len(self.circuit.groups))

    def _put_setting(self, name: str, value: Field) -> None:
        self._put(name, 0, **{"": value})

    def _put_all(self, kind: str, objects: list[Fields]) -> None:
        """The runtime's objects of one kind, and how many there are."""
        for number, fields in enumerate(objects):
            self._put(kind, number, **fields)
        self._put_setting(f"{kind}s", len(objects))

    def _put(self, kind: str, number: int, **fields: Field) -> None:
        """The fields of one object of the runtime, as bytes."""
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
        """A group's arrays, padded to whole vectors with copies of its first cell."""
        batch, number = self.batch, self.numbers[name]
        system, expected = self.circuit.groups[name].system, self.build.groups[number]
        keys, size = self.starts[name].keys, len(self.starts[name].keys)
        known = self.starts[name].values | {NOT_A_NUMBER.name: np.nan}
        warn_of_fast_decay(system, known, batch.simulation.dt)
        constants = _constants(tuple(expected["constants"].values()))(known)
        known |= zip(expected["constants"], constants, strict=True)
        known |= zip(KEYS, keys.view("i4").reshape(-1, 2).T, strict=True)
        lanes = math.ceil(size / VECTOR_LANES) * VECTOR_LANES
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
