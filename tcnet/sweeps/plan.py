"""Everything that decides a sweep's spikes, as data that outlives the process."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

from tcnet.engine.runnable import Runnable
from tcnet.engine.scripts.simulation import SCRIPT
from tcnet.engine.simulation import CELL, Description
from tcnet.files import Json
from tcnet.model import Model
from tcnet.sweeps.parameter_space import Space, Stored
from tcnet.units import Value, as_value

# The recorded numbers that a chunk may hold, unless one point has more.
_SAMPLES_PER_CHUNK = 20_000_000
_LONGEST_QUOTE = 120


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """A simulation's description, its points and its seeds. A chunk is a run of whole points."""

    simulation: Description
    is_cell: bool
    # The number of cells in each population that can spike.
    populations: dict[str, int]
    space: Space
    trials: int
    seed: int
    points_per_chunk: int
    # The variables whose traces are kept, and the time between their samples.
    record: Sequence[str] = ()
    record_dt: str = ""

    @classmethod
    def of(cls, simulation: Runnable, space: Space, trials: int, seed: int) -> "SweepPlan":
        return cls(
            simulation=json.loads(json.dumps(simulation.describe())),
            is_cell=simulation.is_cell,
            populations=simulation.scorable,
            space=space,
            trials=trials,
            seed=seed,
            points_per_chunk=max(1, simulation.trials_at_once // trials),
        )

    def recording(self, simulation: Runnable, names: Sequence[str]) -> "SweepPlan":
        """The same plan with traces, in chunks that are small enough to hold them."""
        fitting = int(_SAMPLES_PER_CHUNK / max(1, simulation.samples_per_trial * self.trials))
        sampling = "" if self.is_script else f"{simulation.layout.recorded[0].dt * 1e3:.12g} ms"
        per_chunk = max(1, min(self.points_per_chunk, fitting))
        return replace(self, points_per_chunk=per_chunk, record=list(names), record_dt=sampling)

    @classmethod
    def from_json(cls, data: Stored) -> "SweepPlan":
        fields = {key: item for key, item in data.items() if key not in ("setup", "space")}
        return cls(data["setup"], space=Space.from_json(data["space"]), **fields)

    def to_json(self) -> dict[str, object]:
        data = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if not self.record:
            # So that older sweeps keep their fingerprints.
            del data["record"], data["record_dt"]
        return {"setup": data.pop("simulation"), **data, "space": self.space.to_json()}

    @cached_property
    def fingerprint(self) -> str:
        """Marks the files that belong to this sweep."""
        return hashlib.sha256(json.dumps(self.to_json(), sort_keys=True).encode()).hexdigest()[:16]

    @property
    def name(self) -> str:
        return self.simulation["model"]

    @property
    def is_script(self) -> bool:
        return self.simulation["path"] == SCRIPT

    @property
    def description(self) -> str:
        """What a lone cell's model file says of it."""
        return tomllib.loads(self.model_text()).get("description", "") if self.is_cell else ""

    @cached_property
    def duration(self) -> float:
        return as_value(self.simulation["duration"], "duration").si

    @property
    def trains_per_point(self) -> int:
        return self.trials * sum(self.populations.values())

    @property
    def chunks(self) -> int:
        return -(-self.space.size // self.points_per_chunk)

    def points(self, chunk: int) -> range:
        first = chunk * self.points_per_chunk
        return range(first, min(first + self.points_per_chunk, self.space.size))

    def element(self, name: str = CELL) -> dict[str, Json]:
        """The description of a population or a stimulus."""
        return next(element for element in self.simulation["elements"] if element["name"] == name)

    def model_text(self, population: str = CELL) -> str:
        """The model file of a population."""
        return str(self.element(population)["model"])

    @property
    def settings(self) -> dict[str, str]:
        """How each trial is run, by the keywords of `simulate`."""
        described: Mapping[str, object] = self.simulation
        keys = () if self.is_script else ("duration", "dt", "precision", "path", "lead_in")
        return {key: str(described[key]) for key in keys if key in described}

    def model_values(self, population: str, point: int) -> dict[str, Value]:
        """The values that a point gives to the parameters of one population's model."""
        values = self.space.changes(point).items()
        owned = ((name.rpartition("."), value) for name, value in values)
        return {key: value for (owner, _, key), value in owned if (owner or CELL) == population}

    def differences(self, asked: "SweepPlan") -> list[str]:
        """How `asked` departs from this plan, in words; empty if they give the same spikes."""
        old, new = self.facts, asked.facts
        found = [
            f"{key} is {_quote(old.get(key))} there and {_quote(new.get(key))} here"
            for key in old | new
            if old.get(key) != new.get(key)
        ]
        # Elements repeat the parameters, so they are worth naming only if nothing else differs.
        return found or list(
            _element_differences(self.simulation["elements"], asked.simulation["elements"])
        )

    @property
    def facts(self) -> dict[str, object]:
        """All that must be equal in a sweep that resumes this one, by its name in a message."""
        space, followers = self.space, self.space.followers
        return {
            "the model": self.name,
            "what is varied": ", ".join(axis.name for axis in space.axes),
            **{f"parameter {name}": value for name, value in self.simulation["parameters"].items()},
            **{f"parameter {axis.name}": axis.rule for axis in space.axes},
            **{f"the rule of {name}": rule for name, rule in followers.rules.items()},
            **{f"the value of {name} in rules": str(v) for name, v in followers.values.items()},
            **{f"the column {title}": ", ".join(texts) for title, texts in space.labels.items()},
            "what is recorded": ", ".join(self.record) or None,
            "the record-dt": self.record_dt or None,
            **{f"the {key.replace('_', '-')}": value for key, value in self.settings.items()},
            "the number of trials": self.trials,
            "the number of repeats": space.repeats,
            "the seed": self.seed,
            "the input seed": space.first_input_seed,
        }


def _element_differences(old: list[dict[str, Json]], new: list[dict[str, Json]]) -> Iterator[str]:
    absent: dict[str, Json] = {}
    for there, here in zip_longest(old, new, fillvalue=absent):
        for key in there | here:
            if there.get(key) != here.get(key) and not (key == "model" and _is_same(there, here)):
                lines = (str(each.get(key, "absent")).splitlines() for each in (there, here))
                a, b = next(((a, b) for a, b in zip_longest(*lines) if a != b), (None, None))
                name = there.get("name", here.get("name"))
                yield f"the {key} of {name} has {_quote(a)} there and {_quote(b)} here"


def _is_same(*populations: Mapping[str, Json]) -> bool:
    """Whether two texts give one model, as they do after a change of layout or of description."""
    if not all("model" in each for each in populations):
        return False
    first, second = (Model.from_toml(str(each["model"])) for each in populations)
    return first == second


def _quote(item: object) -> str:
    text, half = "absent" if item is None else str(item), _LONGEST_QUOTE // 2
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:half]} ... {text[-half:]}"
