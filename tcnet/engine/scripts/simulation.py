"""A script as something that can be simulated. See `Runnable` for each member."""

import os
import shlex
import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from tcnet.engine.layout import Layout, RecordedVariable, SpikingCells
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome, Trial, checked_seed
from tcnet.engine.scripts.script import SCRIPT as SCRIPT
from tcnet.engine.scripts.script import (
    Contents,
    Noise,
    Order,
    Script,
    ScriptLike,
    ScriptRoles,
    TrialSeeds,
)
from tcnet.engine.scripts.shifts import Shift
from tcnet.engine.scripts.trials import cut_to, outcome_of, shared_by
from tcnet.engine.scripts.written import INSIDE_A_SCRIPT, WrittenProject
from tcnet.engine.simulation import Description, checked_trials
from tcnet.errors import TcnetError, option, warn
from tcnet.io.accuracy import Check
from tcnet.model import Model
from tcnet.units import QuantityLike, Value, as_value

_COPIES_KEPT = 4
_REMEDIES = {
    "duration": "Give the length of its run a constant, and set that",
    "dt": "Set defaultclock.dt in it, from a constant if you want to change that",
    "check": "Give defaultclock.dt a constant and sweep it, or convert the cell with "
    "Model.from_brian2",
}


@dataclass(eq=False)
class ScriptSimulation:
    """The script is run when something is first asked of it, and compiled when a trial needs it."""

    order: Order
    _written: WrittenProject | None = field(default=None, init=False)
    # In place of the written contents, for trials that end at another time than the first.
    _shortened: Contents | None = field(default=None, init=False)
    _given_trains: dict[str, list[np.ndarray]] = field(default_factory=dict, init=False)
    _writing: threading.Lock = field(default_factory=threading.Lock, init=False)
    # The latest copies, so that the script is run once for all repeats of a point.
    _copies: "dict[tuple[tuple[str, str | Value], ...], ScriptSimulation]" = field(
        default_factory=dict, init=False
    )

    is_cell = False
    lead_in = 0.0
    trials_at_once = 1
    samples_per_trial = 0.0

    @classmethod
    def of(
        cls,
        script: ScriptLike,
        seed: int,
        settings: Mapping[str, QuantityLike] | None,
        freeze: str | Sequence[str],
        record: str | Sequence[str] = (),
        arguments: Sequence[object] = (),
        noise: Noise | None = None,
    ) -> "ScriptSimulation":
        """Run the script, and pass on its mistakes and Brian2's warnings."""
        if INSIDE_A_SCRIPT in os.environ:
            raise TcnetError(
                "This script calls tcnet on a script, and is itself being run by tcnet. Run it "
                "with python, and give tcnet a function or another file."
            )
        order = Order(
            Script.of(script),
            checked_seed(seed),
            settings=_as_settings(settings or {}),
            frozen=tuple(sorted(set(_as_names(freeze)))),
            record=_as_names(record),
            noise=noise,
            arguments=tuple(
                shlex.split(arguments) if isinstance(arguments, str) else map(str, arguments)
            ),
        )
        simulation = cls(order)
        for note in dict.fromkeys(simulation.contents.notes):
            warn(note)
        return simulation

    @property
    def name(self) -> str:
        return self.order.script.name

    @property
    def contents(self) -> Contents:
        return self._shortened or self._write(Runner()).contents

    @property
    def duration(self) -> float:
        return self.contents.duration

    @property
    def engine(self) -> str:
        contents = self.contents
        code = (
            "Brian2 runtime" if self._write(Runner()).needs_runtime else "script's own Brian2 code"
        )
        return f"{code}, {contents.precision} precision, dt {contents.dt * 1e3:g} ms"

    @property
    def parameters(self) -> dict[str, Value]:
        return self.contents.constants

    @property
    def stated_parameters(self) -> dict[str, Value]:
        # One of the others could be the time of day.
        return {name: self.parameters[name] for name in self.order.settings}

    @property
    def advice_on_divergence(self) -> str:
        return (
            "Check the equations, or give the script a shorter step "
            f"(dt is {self.contents.dt * 1e3:g} ms) or another method."
        )

    @property
    def layout(self) -> Layout:
        contents = self.contents
        populations = {
            name: SpikingCells(group.cells, group.start, group.stop, group.is_input)
            for name, group in contents.populations.items()
        }
        recorded = [
            RecordedVariable(
                each.name, each.population, each.dimensions, each.dt, each.cells, each.monitor
            )
            for each in contents.signals
        ]
        return Layout(populations, recorded, contents.subgroups)

    @property
    def scorable(self) -> dict[str, int]:
        sizes = {name: group.cells for name, group in self.contents.populations.items()}
        return sizes | {name: size for name, (_, _, size) in self.contents.subgroups.items()}

    @property
    def default_population(self) -> str | None:
        groups = self.contents.populations
        cells = [name for name, group in groups.items() if not group.is_input] or list(groups)
        return cells[0] if len(cells) == 1 else None

    @property
    def control(self) -> str:
        changes = []
        if redrawn := self.contents.redrawn:
            changes.append(f"draws its own {' and '.join(redrawn)}")
        if shifted := self.contents.shifted:
            changes.append(f"gets {' and '.join(shifted)} at its own circular shift")
        if not changes:
            return ""
        return (
            f"Each control trial keeps its trial's start and noise, and {', and '.join(changes)}."
        )

    @property
    def control_shifts_a_stimulus(self) -> bool:
        return bool(self.contents.shifted)

    @property
    def built_network(self) -> str:
        return self._write(Runner()).digest[:16]

    @property
    def file_text(self) -> str:
        return self.order.script.text

    @property
    def command_arguments(self) -> list[str]:
        """A copy of the script serves, unless it needs the files beside it. A function has none."""
        if not (path := self.order.script.path):
            return []
        arguments = [path if self.contents.needs_its_folder else ""]
        for name, value in self.stated_parameters.items():
            arguments += ["--set", f"{name}={value}"]
        for name in self.order.frozen:
            arguments += ["--freeze", name]
        for key, text in self.order.noise.options.items() if self.order.noise else ():
            arguments += [f"--{key.replace('_', '-')}", text]
        return [*arguments, *(f"--script-arg={word}" for word in self.order.arguments)]

    @property
    def annotations(self) -> dict[str, object]:
        contents = self.contents
        return {
            "model": self.name,
            "script": self.file_text,
            "parameters": {name: str(value) for name, value in contents.constants.items()},
            "frozen": list(self.order.frozen),
            "subgroups": {name: list(place) for name, place in contents.subgroups.items()},
            "duration": f"{contents.duration:.15g} s",
            "dt": f"{contents.dt * 1e3:.12g} ms",
            "path": SCRIPT,
            "precision": contents.precision,
            **self._options,
        }

    @property
    def roles(self) -> dict[str, str]:
        return self._found_roles.of_constants

    @property
    def per_cell_parameters(self) -> set[str]:
        return set()

    @property
    def models(self) -> dict[str, Model]:
        return {}

    def with_steady_current(self, population: str) -> "tuple[ScriptSimulation, str | None]":
        whole = self.contents.subgroups.get(population, (population,))[0]
        found = self._found_roles.steady_currents.get(whole, [])
        if len(found) > 1:
            # A script cannot state which it means, and each of them restores the rate alike.
            warn(
                f"{' and '.join(found)} each add a steady current. The rate is restored with "
                f"{found[0]}. For another, give {option('current', found[1])}."
            )
        return self, found[0] if found else None

    def describe(self) -> Description:
        contents = self.contents
        return {
            "model": self.name,
            "elements": [
                {
                    "name": SCRIPT,
                    "text": self.file_text,
                    "frozen input": ", ".join(self.order.frozen),
                    # Its data files and modules count too, and only what it builds shows those.
                    "built network": self.built_network,
                    **self._options,
                }
            ],
            "parameters": {name: str(value) for name, value in self.stated_parameters.items()},
            "duration": f"{contents.duration:.15g} s",
            "dt": f"{contents.dt * 1e3:.12g} ms",
            "path": SCRIPT,
            "precision": contents.precision,
        }

    def replace(self, changes: Mapping[str, QuantityLike]) -> "ScriptSimulation":
        if not changes:
            return self
        values = _as_settings(changes)
        order = replace(self.order, settings={**self.order.settings, **values})
        with self._writing:
            key = tuple(values.items())
            copy = self._copies.setdefault(key, ScriptSimulation(order))
            for old in list(self._copies)[:-_COPIES_KEPT]:
                del self._copies[old]
        return copy

    def ready_for(
        self, points: Sequence[Mapping[str, Value]], real: Collection[str]
    ) -> "ScriptSimulation":
        """Only running the script would show a point's mistake, and each point does that anyway."""
        other = ScriptSimulation(replace(self.order, as_fractions=frozenset(real)))
        # They have no new values yet, so the script would build the same.
        other._written = self._written
        return other

    def check_trials(self, trials: int) -> int:
        return checked_trials(trials, sum(p.cells for p in self.contents.populations.values()))

    def check_control(self) -> None:
        if self.control:
            return
        if inputs := self.contents.random + self.contents.given:
            way_out = (
                f"Freeze the input, as in {option('freeze', inputs[0])}. These can be frozen: "
                f"{', '.join(inputs)}."
            )
        else:
            way_out = "Give the script a random input, such as a PoissonGroup, and freeze that."
        raise TcnetError(
            f"Nothing is frozen, so there is no control and no driven score. {way_out}"
        )

    def check_input_seeds(self, seed: int, input_seed: int | None, repeats: int) -> None:
        if self.order.frozen:
            return
        if input_seed not in (None, seed):
            raise TcnetError(
                f"Other input seeds draw what is frozen anew, and nothing here is. Add "
                f"{option('freeze')}, or change {option('seed')}."
            )
        if repeats > 1:
            raise TcnetError(
                f"{option('repeats')} draws a frozen input anew, and nothing here is frozen. Add "
                f"{option('freeze')}, or run more trials."
            )

    def notes_on_trials(self, trials: int) -> list[str]:
        if trials == 1 or self.order.noise or set(self.contents.random) - set(self.order.frozen):
            return []
        return [
            f"Nothing in {self.name} draws new random numbers while it runs, so all trials "
            "are the same. What it draws beforehand, or with NumPy, is drawn once, from the "
            f"script's own seed, or from {option('seed')} if it has none. To add noise, give "
            f"{option('noise')} and {option('target')}."
        ]

    def build(self, copies: "Sequence[ScriptSimulation]", runner: Runner) -> None:
        # Anew, since running the script itself is part of what a point costs.
        for copy in copies:
            WrittenProject(copy.order, runner).compile()

    def run(
        self,
        trials: "Sequence[Trial[ScriptSimulation]]",
        runner: Runner,
        workers: int | None,
        traces: bool,
    ) -> "list[Outcome[ScriptSimulation]]":
        scripts = [script for script, _ in groupby(trial.simulation for trial in trials)]
        runner.map(lambda script: script.compile(runner), scripts, workers)
        if any(trial.is_control for trial in trials):
            runner.map(lambda script: script.given_trains(runner), scripts, workers)
        results = runner.map(lambda t: t.simulation.run_one(t, runner, traces), trials, workers)
        outcomes = []
        for script, of_script in groupby(results, lambda result: result[0].trial.simulation):
            outcomes += script.over_shared_time(list(of_script))
        return outcomes

    def check_accuracy(self, seed: int, input_seed: int, workers: int | None) -> Check:
        raise does_not_apply("check")

    def compile(self, runner: Runner) -> None:
        self._write(runner).compile()

    def run_one(self, trial: "Trial[ScriptSimulation]", runner: Runner, traces: bool) -> "_Result":
        seeds = TrialSeeds.of(trial.number, trial.seed, trial.input_seed, trial.is_control)
        if trial.is_control and self.control_shifts_a_stimulus:
            shift = Shift.of(trial.draw(SCRIPT), self.contents.dt, self.given_trains(runner))
            seeds = replace(seeds, shift=shift)
        with self._write(runner).trial(seeds, runner) as (contents, read):
            return outcome_of(trial, contents, read, traces), contents

    def given_trains(self, runner: Runner) -> dict[str, list[np.ndarray]]:
        """The spikes of each frozen SpikeGeneratorGroup. A trial shows them, with any period."""
        if (names := self.contents.shifted_groups) and not self._given_trains:
            first = Trial(self, 0, self.order.seed, self.order.seed)
            spikes = self.run_one(first, runner, traces=False)[0].spikes
            self._given_trains = {name: spikes[name] for name in names}
        return self._given_trains

    def over_shared_time(self, results: "Sequence[_Result]") -> "list[Outcome[ScriptSimulation]]":
        """The outcomes, cut to the shortest if the script ran some for longer than others."""
        outcomes, own = [outcome for outcome, _ in results], [contents for _, contents in results]
        shared = shared_by(own, self.contents, self.name)
        times = {(each.duration, *_spans(each)) for each in (self.contents, *own)}
        if len(times) == 1:
            return outcomes
        warn(
            f"{self.name} decides from its results how long to run, so its trials differ in "
            "length. They are cut to the shortest, and so are any controls among themselves."
        )
        shortened = ScriptSimulation(self.order)
        shortened._written, shortened._shortened = self._written, shared
        for outcome in outcomes:
            outcome.trial = replace(outcome.trial, simulation=shortened)
            cut_to(outcome, shared)
        return outcomes

    def __reduce__(self) -> tuple[type, tuple[Order]]:
        return ScriptSimulation, (self.order,)

    @property
    def _options(self) -> dict[str, str]:
        """Only those that are given, so that older sweeps keep their fingerprints."""
        options = self.order.noise.options if self.order.noise else {}
        if self.order.arguments:
            options["script_args"] = shlex.join(self.order.arguments)
        return options

    @cached_property
    def _found_roles(self) -> ScriptRoles:
        """What its constants do. The script is run once more for this."""
        roles = ScriptSimulation(replace(self.order, finds_roles=True)).contents.roles
        assert roles
        return roles

    def _write(self, runner: Runner) -> WrittenProject:
        with self._writing:
            self._written = self._written or WrittenProject(self.order, runner)
        return self._written


_Result = tuple[Outcome[ScriptSimulation], Contents]


def _spans(contents: Contents) -> list[tuple[float, float]]:
    return [(group.start, group.stop) for group in contents.populations.values()]


def does_not_apply(keyword: str) -> TcnetError:
    """The error for an option of tcnet's own models that has been given for a script."""
    remedy = _REMEDIES.get(keyword, "Leave it out, and write what you need in the script")
    named = option(keyword).rstrip("=")
    return TcnetError(f"A script runs as it is written, so {named} does not apply. {remedy}.")


def _as_settings(given: Mapping[str, QuantityLike]) -> dict[str, str | Value]:
    """Text is left for the script's process to read, since it may need its constant's unit."""
    return {
        name: value if isinstance(value, str) else as_value(value, name)
        for name, value in given.items()
    }


def _as_names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)
