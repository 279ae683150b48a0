"""A batch's connections and stimuli, as the fields of the objects in `cpp/connections.h`."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from tcnet.engine.build.plan import observed_array, only_adds
from tcnet.engine.run.batches import CELLS_PER_BATCH, Batch
from tcnet.engine.run.links import Fields, grouped, outgoing
from tcnet.engine.run.random_keys import background_streams
from tcnet.engine.run.summations import summed_connections
from tcnet.engine.run.trials import Trial
from tcnet.inputs.currents import Waveform
from tcnet.inputs.draws import Draw, distinct, draw_waveform
from tcnet.inputs.trains import PoissonBackground
from tcnet.network.circuit import Pathway, Summation
from tcnet.network.elements import Source
from tcnet.network.synapses import SOURCE_VOLTAGE, follows_source_voltage

SPIKE = np.dtype([("time", "f8"), ("step", "i8"), ("cell", "i8")])


class Connections:
    """The links of a batch. `array` gives the binary's name for a variable of a group."""

    def __init__(self, batch: Batch, real: np.dtype, array: Callable[[str, str], str]) -> None:
        self.batch, self.real, self.array = batch, real, array
        self.simulation, self.circuit = batch.simulation, batch.simulation.circuit
        self.numbers = {name: k for k, name in enumerate(self.circuit.groups)}
        self.inputs = {
            name: self._trains(name)
            for name, source in self.circuit.sources.items()
            if not isinstance(source.train, PoissonBackground)
        }

    def pathways(self) -> list[Fields]:
        """The connections that carry spikes."""
        copies = zip(*(circuit.pathways for circuit in self.batch.circuits), strict=True)
        return list(map(self._pathway, copies))

    def summations(self, left_out: Collection[int]) -> list[Fields]:
        """The connections that carry a weighted sum at every step."""
        copies = zip(*(circuit.summations for circuit in self.batch.circuits), strict=True)
        return [self._summation(links) for k, links in enumerate(copies) if k not in left_out]

    def drives(self) -> list[Fields]:
        """The injected waveforms, for each variable that gets any."""
        places = dict.fromkeys((i.target, i.onto) for i in self.circuit.injections.values())
        return [self._drive(target, onto) for target, onto in places]

    def _pathway(self, links: Sequence[Pathway]) -> Fields:
        source, target, simulation = links[0].source, links[0].target, self.simulation
        ports = [port for port, _ in self.circuit.groups[target].system.ports]
        is_drawn = source in self.circuit.sources and source not in self.inputs
        schedule, senders = self._schedule(source) if source in self.inputs else ((), None)
        drawn: Fields = self._background(source) if is_drawn else {"rate": (), "stream": ()}
        fields = outgoing(self.batch, links, senders)
        longest = min(int(np.max(fields["delay"], initial=0) / simulation.dt), simulation.steps)
        port = ports.index(links[0].port)
        return {
            **fields,
            **drawn,
            "group": self.numbers[target],
            "port": port,
            "pooled_cells": self._pooled_cells(target, port),
            "source": self.numbers.get(source, -1),
            # The queue of spikes on their way is a ring, whose length is a power of two.
            "slots": 1 << (longest + 2).bit_length(),
            "schedule": schedule,
            "weight": np.asarray(fields["weight"], self.real),
        }

    def _pooled_cells(self, target: str, port: int) -> int:
        """Pooling rounds differently, so it is for groups too large to share a batch."""
        group = self.circuit.groups[target]
        has_junctions = any(link.into == SOURCE_VOLTAGE for link in self.circuit.summations)
        is_large = 2 * group.size > CELLS_PER_BATCH
        is_pooled = is_large and not has_junctions and only_adds(group.system, port)
        return group.size if is_pooled else 0

    def _trains(self, name: str) -> list[list[np.ndarray]]:
        """Each trial's trains from a source. Trials that get the same ones share the arrays."""
        drawn: dict[tuple[Source, Draw], list[np.ndarray]] = {}

        def of(trial: Trial) -> list[np.ndarray]:
            source = trial.simulation.circuit.sources[name]
            draw = distinct(source.train, trial.draw(name))
            if (source, draw) not in drawn:
                drawn[source, draw] = source.spikes(draw)
            return drawn[source, draw]

        return list(map(of, self.batch.trials))

    def _schedule(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The spikes in time order, and who sends each train: a frozen one is listed only once."""
        every = [train for trial in self.inputs[name] for train in trial]
        firsts: dict[int, int] = {}
        senders = np.array([firsts.setdefault(id(train), k) for k, train in enumerate(every)])
        trains = [every[k] for k in firsts.values()]
        times = np.concatenate(trains)
        order = np.argsort(times, kind="stable")
        schedule = np.zeros(len(times), SPIKE)
        schedule["time"] = times[order]
        schedule["step"] = schedule["time"] / self.simulation.dt + 0.5
        schedule["cell"] = np.repeat([*firsts.values()], list(map(len, trains)))[order]
        return schedule, senders

    def _background(self, name: str) -> Fields:
        drawn = (
            background_streams(trial.simulation.circuit.sources[name], trial.draw(name))
            for trial in self.batch.trials
        )
        rates, streams = zip(*drawn, strict=True)
        return {"rate": np.concatenate(rates), "stream": np.concatenate(streams)}

    def _summation(self, links: Sequence[Summation]) -> Fields:
        link = links[0]
        source = self.circuit.groups[link.source]
        # Terminals have had their step by now, and the cells have not.
        variable = observed_array(link.variable) if source.is_terminal else link.variable
        is_at_middle = follows_source_voltage(source.system, link.variable)
        return {
            "lead": 0.0 if is_at_middle else 0.5,
            "group": self.numbers[link.target],
            "source": self.array(link.source, variable),
            "source_size": self.batch.offsets(link.source)[-1],
            "target": self.array(link.target, link.into),
            **summed_connections(self.batch, links, self.real),
        }

    def _injected(self, target: str, onto: str) -> Iterator[tuple[int, Waveform, Draw]]:
        """Each driven cell with a waveform, and which copy of it the cell gets."""
        for offset, trial in zip(self.batch.offsets(target), self.batch.trials, strict=False):
            for name, injection in trial.simulation.circuit.injections.items():
                if (injection.target, injection.onto) != (target, onto):
                    continue
                waveform = injection.waveform
                for cell in injection.cells:
                    yield offset + cell, waveform, distinct(waveform, trial.draw(name, cell))

    def _drive(self, target: str, onto: str) -> Fields:
        copies: dict[tuple[Waveform, Draw], int] = {}
        entries = [
            (cell, copies.setdefault((waveform, draw), len(copies)))
            for cell, waveform, draw in self._injected(target, onto)
        ]
        cells, waveforms = np.array(entries, int).reshape(-1, 2).T
        first, order = grouped(cells, self.batch.offsets(target)[-1])
        duration = self.simulation.lead_in + self.simulation.duration
        knots = [draw_waveform(waveform, draw) for waveform, draw in copies]
        # A waveform is 0 until its first knot, and keeps its last value beyond the run's end.
        times = [np.r_[-1, t[0], t, t[-1] + 2 * duration + 1] for t, _ in knots]
        values = [np.r_[0, 0, value, value[-1]] for _, value in knots]
        return {
            "group": self.numbers[target],
            "target": self.array(target, self.circuit.stimulus_variables[target, onto]),
            "first_knot": np.cumsum([0, *map(len, times)]),
            "time": np.concatenate([[], *times]),
            "value": np.concatenate([[], *values]),
            "first": first,
            "other_end": waveforms[order].astype("i4"),
            "weight": (),
        }
