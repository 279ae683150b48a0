"""A cell or a network as something that can be simulated. See `Runnable` for each member."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Self

from tcnet.engine.check import check_simulation
from tcnet.engine.layout import Layout, RecordedVariable, SpikingCells
from tcnet.engine.roles import roles_of, steady_current_of
from tcnet.engine.run.batches import trials_per_batch
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.simulation import Simulation
from tcnet.io.accuracy import Check
from tcnet.model import Model
from tcnet.model.meaning import meaning_of
from tcnet.network.elements import Population
from tcnet.network.files.writing import network_as_toml
from tcnet.units import Value


class ModelSimulation(Simulation):
    """A `Simulation` is what the batches and the check work on. This one can also call them."""

    # Its parameters change neither its cells nor its duration.
    built_network = ""

    @property
    def layout(self) -> Layout:
        circuit = self.circuit
        populations = {
            name: SpikingCells(size, 0.0, self.duration) for name, size in self.scorable.items()
        }
        for name, source in circuit.sources.items():
            if source.is_population:
                populations[name] = SpikingCells(source.size, 0.0, self.duration, is_input=True)
        recorded = [
            RecordedVariable(
                name=probe.name,
                population=probe.owner,
                dimensions=circuit.groups[probe.group].system.equations[probe.variable].dimensions,
                dt=self.record_dt,
                cells=probe.cells.tolist(),
            )
            for probe in circuit.probes
        ]
        return Layout(populations, recorded)

    @property
    def scorable(self) -> dict[str, int]:
        groups = self.circuit.groups.items()
        return {name: group.size for name, group in groups if group.system.threshold}

    @property
    def default_population(self) -> str | None:
        return next(iter(self.scorable)) if len(self.scorable) == 1 else None

    @property
    def trials_at_once(self) -> int:
        return trials_per_batch(self)

    @property
    def samples_per_trial(self) -> float:
        traces = sum(len(probe.cells) for probe in self.circuit.probes)
        return traces * (self.lead_in + self.duration) / self.record_dt

    @property
    def file_text(self) -> str:
        if self.is_cell:
            return str(self.describe()["elements"][0]["model"])
        return network_as_toml(self.name, self.network)

    @property
    def command_arguments(self) -> list[str]:
        """The command line can give a lone cell no input, or one frozen Poisson train."""
        if not self.is_cell:
            return []
        _, *inputs = self.describe()["elements"]
        if not inputs:
            return [""]
        train, link = inputs[0], inputs[-1]
        is_frozen_poisson = (
            len(inputs) == 2
            and train.keys() == {"name", "kind", "frozen", "weight", "rate", "dead_time", "size"}
            and train["frozen"]
            and isinstance(train["rate"], str)
        )
        if not is_frozen_poisson:
            return []
        arguments = ["", "--poisson", str(train["rate"]), "--dead-time", str(train["dead_time"])]
        if link["weight"] != "1":
            arguments += ["--set", f"input.weight={link['weight']}"]
        return arguments

    @property
    def annotations(self) -> dict[str, object]:
        description = self.describe()
        # MATLAB files have no None, so Neo could not write one.
        elements = [
            {key: "" if item is None else item for key, item in element.items()}
            for element in description["elements"]
        ]
        annotations: dict[str, object] = {**description, "elements": elements}
        if self.is_cell:
            annotations["model_text"] = self.file_text
        return annotations

    @property
    def roles(self) -> dict[str, str]:
        return roles_of(self)

    @property
    def per_cell_parameters(self) -> set[str]:
        return self.network.per_cell_parameters

    @property
    def models(self) -> dict[str, Model]:
        populations = self.network.of(Population).items()
        return {"" if self.is_cell else f"{name}.": cells.model for name, cells in populations}

    def with_steady_current(self, population: str) -> tuple[Self, str | None]:
        network, current = steady_current_of(self, population)
        return replace(self, network=network), current

    def ready_for(self, points: Sequence[Mapping[str, Value]], real: Collection[str]) -> Self:
        for values in points:
            # Wiring the circuit is what checks the values.
            _ = (self.replace(values) if values else self).circuit
        return self

    def check_input_seeds(self, seed: int, input_seed: int | None, repeats: int) -> None:
        """Any stimulus may be random, so every seed is let through."""

    def notes_on_trials(self, trials: int) -> list[str]:
        """A cell that has a potential and no spike rule would seem to be silent."""
        notes = []
        for group in self.circuit.groups.values():
            if group.system.threshold or group.is_terminal:
                continue
            if potentials := sorted(meaning_of(group.system).potentials):
                notes.append(
                    f"No spikes of {' or '.join(potentials)} are looked for. If one is the "
                    f'membrane potential, name it v, state it with voltage = "{potentials[0]}" '
                    "under [meaning], or give a threshold under [spike]."
                )
        return notes

    def build(self, copies: Sequence[Self], runner: Runner) -> None:
        single_steps = [replace(copy, duration=self.dt, lead_in=0.0) for copy in copies]
        runner.run([Trial(simulation) for simulation in single_steps], workers=1)

    def run(
        self, trials: Sequence[Trial[Self]], runner: Runner, workers: int | None, traces: bool
    ) -> list[Outcome[Self]]:
        outcomes = runner.run(trials, workers)
        if not traces:
            for outcome in outcomes:
                outcome.traces.clear()
        return outcomes  # type: ignore[return-value]

    def check_accuracy(self, seed: int, input_seed: int, workers: int | None) -> Check:
        return check_simulation(self, seed, input_seed, workers)
