"""A script with its settings, which `simulate` and `sweep` take as they take a `Simulation`."""

import os
import threading
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from tcnet.engine.brian.project import (
    NUMBERS,
    RECIPE,
    Project,
    compile_plain,
    digest_of,
    read_recipe,
)
from tcnet.engine.build.cache import BINARY, cached
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.scripts.script import Contents, Order, Script, ScriptLike, ScriptRoles
from tcnet.engine.scripts.written import INSIDE_A_SCRIPT, WrittenProject
from tcnet.engine.simulation import Description, checked_trials
from tcnet.errors import TcnetError, option, warn
from tcnet.units import QuantityLike, Value, as_value

# What a run or a sweep of a script has for its `path`.
SCRIPT = "script"
_SOURCES = "*.cpp", "*.h"
_COPIES_KEPT = 4


@dataclass(eq=False)
class ScriptSimulation:
    """The script is run when something is first asked of it, and compiled when a trial needs it."""

    order: Order
    # Stands for the user's own C++ files, which may have changed since the last call.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    _written: "WrittenProject | None" = field(default=None, init=False)
    _writing: threading.Lock = field(default_factory=threading.Lock, init=False)
    # The latest copies, so that the script is run once for all repeats of a point.
    _copies: "dict[tuple[tuple[str, Value], ...], ScriptSimulation]" = field(
        default_factory=dict, init=False
    )

    is_cell = False

    @classmethod
    def of(
        cls,
        script: ScriptLike,
        seed: int,
        settings: Mapping[str, QuantityLike] | None,
        freeze: str | Sequence[str],
        record: str | Sequence[str] = (),
    ) -> "ScriptSimulation":
        """Run the script, and pass on its mistakes and Brian2's warnings."""
        if INSIDE_A_SCRIPT in os.environ:
            raise TcnetError(
                "This script calls tcnet on a script, and is itself being run by tcnet. Run it "
                "with python, and give tcnet a function or another file."
            )
        values = {
            name: given if isinstance(given, str) else as_value(given, name)
            for name, given in (settings or {}).items()
        }
        frozen, kept = ((x,) if isinstance(x, str) else tuple(x) for x in (freeze, record))
        order = Order(Script.of(script), checked_seed(seed), values, (*sorted({*frozen}),), kept)
        simulation = cls(order)
        for note in dict.fromkeys(simulation.contents.notes):
            warn(note)
        return simulation

    @property
    def name(self) -> str:
        return self.order.script.name

    @property
    def contents(self) -> Contents:
        return self._write(Runner())[0]

    @property
    def duration(self) -> float:
        return self.contents.duration

    @property
    def parameters(self) -> dict[str, Value]:
        return self.contents.constants

    def replace(self, changes: Mapping[str, QuantityLike]) -> "ScriptSimulation":
        """A copy with other values for some constants."""
        values = {name: as_value(given, name) for name, given in changes.items()}
        order = replace(self.order, settings={**self.order.settings, **values})
        with self._writing:
            key = tuple(values.items())
            copy = self._copies.setdefault(key, ScriptSimulation(order, self.token))
            for old in list(self._copies)[:-_COPIES_KEPT]:
                del self._copies[old]
        return copy

    @cached_property
    def roles(self) -> ScriptRoles:
        """What its constants do. The script is run once more for this."""
        roles = ScriptSimulation(replace(self.order, finds_roles=True), self.token).contents.roles
        assert roles
        return roles

    def with_fractions(self, names: Sequence[str]) -> "ScriptSimulation":
        """A copy in which these constants are real numbers, even at whole values."""
        other = ScriptSimulation(replace(self.order, as_fractions=frozenset(names)), self.token)
        # They have no new values yet, so the script would build the same.
        other._written = self._written
        return other

    def check_trials(self, trials: int) -> int:
        return checked_trials(trials, sum(p.cells for p in self.contents.populations.values()))

    def check_input_seed(self, input_seed: int | None) -> None:
        if input_seed not in (None, self.order.seed) and not self.order.frozen:
            raise TcnetError(
                f"Other input seeds draw what is frozen anew, and nothing here is. Add "
                f"{option('freeze')}, or change {option('seed')}."
            )

    @property
    def sole_population(self) -> str | None:
        """The only group that spikes, not counting inputs."""
        groups = self.contents.populations
        cells = [name for name, group in groups.items() if not group.is_input] or list(groups)
        return cells[0] if len(cells) == 1 else None

    @property
    def control(self) -> str:
        """What sets a control trial apart, in a sentence; empty if nothing would."""
        names = " and ".join(self.order.frozen)
        return names and (
            f"Each control trial keeps its trial's start and noise, and draws its own {names}."
        )

    def check_control(self) -> None:
        if self.control:
            return
        random = self.contents.random
        way_out = (
            f"Freeze the input, as in {option('freeze', random[0])}. These draw random numbers: "
            f"{', '.join(random)}."
            if random
            else "Give the script a random input, such as a PoissonGroup, and freeze that."
        )
        raise TcnetError(
            f"Nothing is frozen, so there is no control and no driven score. {way_out}"
        )

    @property
    def engine(self) -> str:
        contents = self.contents
        return (
            f"script's own Brian2 code, {contents.precision} precision, dt {contents.dt * 1e3:g} ms"
        )

    @property
    def digest(self) -> str:
        """Equal for two only if they build the same network."""
        return digest_of(self._write(Runner())[1], *_SOURCES, NUMBERS, "static_arrays/*")[:16]

    def describe(self) -> Description:
        contents, order = self.contents, self.order
        return {
            "model": self.name,
            "elements": [
                {
                    "name": SCRIPT,
                    "text": order.script.text,
                    "frozen input": ", ".join(order.frozen),
                    # Its data files and modules count too, and only what it builds shows those.
                    "built network": self.digest,
                }
            ],
            # The text holds the others. One of those could be the time of day.
            "parameters": {name: str(contents.constants[name]) for name in order.settings},
            "duration": f"{contents.duration:.15g} s",
            "dt": f"{contents.dt * 1e3:.12g} ms",
            "path": SCRIPT,
            "precision": contents.precision,
        }

    def project(self, runner: Runner) -> Project:
        """The script's numbers and arrays, with the binary of any script that has the same code."""
        folder = self._write(runner)[1]
        key = digest_of(folder, *_SOURCES, RECIPE)
        key += self.token * read_recipe(folder)["has_outside_code"]
        entry, _ = cached(
            key, f"{self.name}, {SCRIPT}", lambda _, entry: compile_plain(folder, entry / BINARY)
        )
        return Project(entry / BINARY, folder)

    def __reduce__(self) -> tuple[type, tuple[Order, str]]:
        return ScriptSimulation, (self.order, self.token)

    def _write(self, runner: Runner) -> tuple[Contents, Path]:
        with self._writing:
            self._written = self._written or WrittenProject(self.order, runner)
        return self._written.contents, self._written.folder


def refuse_options(**given: object) -> None:
    """Raise for an option of tcnet's own models that has been given for a script."""
    remedies = {
        "duration": "Give the length of its run a constant, and set that",
        "dt": "Set defaultclock.dt in it, from a constant if you want to change that",
        "check": "Give defaultclock.dt a constant and sweep it, or convert the cell with "
        "Model.from_brian2",
    }
    for name in (name for name, value in given.items() if value is not None):
        remedy = remedies.get(name, "Leave it out, and write what you need in the script")
        named = option(name).rstrip("=")
        raise TcnetError(f"A script runs as it is written, so {named} does not apply. {remedy}.")
