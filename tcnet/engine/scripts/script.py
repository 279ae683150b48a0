"""A user's script as data: what its process is asked for, and what that process finds."""

import tokenize
import uuid
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeGuard

from tcnet.engine.brian.project import ArrayFile
from tcnet.engine.run.random_keys import cell_keys
from tcnet.engine.scripts.shifts import Shift
from tcnet.errors import TcnetError, option
from tcnet.files import PathLike
from tcnet.units import Dimensions, QuantityLike, Value, as_value, positive_si

# The path of a Brian2 script, or a function that builds and runs a Brian2 network.
ScriptLike = PathLike | Callable[..., object]
# What a run or a sweep of a script has for its `path`.
SCRIPT = "script"
# The process leaves its `Reply` in this file of the project, and the results of any trial that it
# has run in this folder.
REPLY, RESULTS = "reply.pickle", "trial"
# The parameters of added noise. A model's have the same names.
NOISE_SIZE, NOISE_TAU = "sigma_intrinsic", "tau_intrinsic"


def is_script(model: object) -> TypeGuard[ScriptLike]:
    is_path = isinstance(model, str) or hasattr(model, "__fspath__")
    return Path(model).suffix.lower() == ".py" if is_path else callable(model)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Script:
    """The text of a script, read once, so that editing the file cannot change a sweep under way."""

    name: str
    text: str
    # Empty for a function, which is in `packed`.
    path: str
    working_folder: str
    packed: bytes = b""

    @classmethod
    def of(cls, given: ScriptLike) -> "Script":
        if callable(given):
            from tcnet.engine.scripts.functions import name_and_text, pack

            return cls(*name_and_text(given), "", str(Path.cwd()), pack(given))
        path = Path(given).absolute()
        try:
            with tokenize.open(path) as file:
                return cls(path.stem, file.read(), str(path), str(Path.cwd()))
        except OSError as error:
            raise TcnetError(f"Cannot read {given}: {error.strerror}. Check the path.") from None
        except (SyntaxError, UnicodeError):
            raise TcnetError(f"{given} is not Python text. Save it as UTF-8.") from None


@dataclass(frozen=True)
class Noise:
    """A filtered noise current for a group. With no `target`, the script must have only one."""

    size: Value
    tau: Value
    target: str

    @classmethod
    def of(cls, size: QuantityLike | None, tau: QuantityLike, target: str | None) -> "Noise | None":
        if size is None:
            if target:
                raise TcnetError(
                    f"In a script, {option('target')} names the group that gets noise. Add "
                    f"{option('noise')}."
                )
            return None
        positive_si(tau, "ms", "The noise's time constant")
        return cls(as_value(size, "The noise"), as_value(tau, NOISE_TAU), target or "")

    @property
    def options(self) -> dict[str, str]:
        """By the keywords of `simulate`."""
        given = {"noise": str(self.size), "noise_tau": str(self.tau), "target": self.target}
        return {key: text for key, text in given.items() if text}


@dataclass(frozen=True)
class Order:
    """All that decides which project a script gives."""

    script: Script
    seed: int
    # Text is read where the script assigns the constant, since it may need that one's unit.
    settings: Mapping[str, str | Value] = field(default_factory=dict)
    frozen: tuple[str, ...] = ()
    record: tuple[str, ...] = ()
    # What the script finds in sys.argv.
    arguments: tuple[str, ...] = ()
    noise: Noise | None = None
    # Whole numbers that other points of a sweep make fractions. All points then share a binary.
    as_fractions: frozenset[str] = frozenset()
    finds_roles: bool = False
    # Stands for the user's own C++ files, which may have changed since the last call.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def first_seeds(self) -> "TrialSeeds":
        """Those of the trial that shows what the script does."""
        return TrialSeeds.of(0, self.seed, self.seed, is_control=False)


@dataclass(frozen=True)
class TrialSeeds:
    """For the noise and for what is frozen. They count up, so no two trials can share one."""

    # Below 0, the sequence of the set-up goes on, as it does in Brian2 itself.
    noise: int
    frozen: int
    # A control's, if it gets a given stimulus at another time.
    shift: Shift | None = None
    # On the runtime, the state of NumPy's generator after each run of the first trial.
    after_runs: Sequence[object] = field(default=(), compare=False)

    @classmethod
    def of(cls, number: int, seed: int, input_seed: int, is_control: bool) -> "TrialSeeds":
        def first(seed: int, purpose: str) -> int:
            return zlib.crc32(cell_keys(seed, purpose, 0, 0).tobytes())

        noise = first(seed, "noise") + number if seed or number else -1
        frozen = first(input_seed, "frozen")
        return cls(noise, frozen + number + 1 if is_control else frozen)


@dataclass(frozen=True)
class SpikingGroup:
    """A group that spikes, and from when to when it runs, in seconds."""

    cells: int
    # A PoissonGroup or a SpikeGeneratorGroup.
    is_input: bool
    start: float
    stop: float
    indices: ArrayFile
    times: ArrayFile


@dataclass(frozen=True)
class MonitoredVariable:
    """One variable of a monitor. With no `times`, it is one sample at the end."""

    name: str
    population: str
    monitor: str
    cells: list[int] | None
    dimensions: Dimensions
    dt: float
    values: ArrayFile
    times: ArrayFile | None
    # Brian2 stores a synapse's cells by their numbers in the whole group, and not in a subgroup.
    offset: int = 0


@dataclass(frozen=True)
class ScriptRoles:
    """The role of each constant that has one, and the steady currents of each group."""

    of_constants: dict[str, str]
    steady_currents: dict[str, list[str]]


@dataclass
class Contents:
    """What a script builds, under the names of its variables."""

    duration: float
    dt: float
    precision: str
    populations: dict[str, SpikingGroup]
    # For each named slice of a population: that population, its first cell and its size.
    subgroups: dict[str, tuple[str, int, int]]
    signals: list[MonitoredVariable]
    # The variables that could diverge, each with the size beyond which it has.
    watched: dict[str, tuple[ArrayFile, float]]
    # The objects that draw random numbers while they run.
    random: list[str]
    # Each TimedArray and SpikeGeneratorGroup, which a control can get at another time.
    given: list[str]
    # Of the names in the order's `frozen`, those that stand for either kind.
    redrawn: list[str]
    shifted: list[str]
    # The populations that the latter cover.
    shifted_groups: list[str]
    runs: int
    constants: dict[str, Value] = field(default_factory=dict)
    # The constants whose unit is spelt out in the script. A bare number can take that one.
    with_unit: set[str] = field(default_factory=set)
    # Whether it imports from its own folder, so that a copy elsewhere would not run.
    needs_its_folder: bool = False
    notes: list[str] = field(default_factory=list)
    roles: ScriptRoles | None = None
    # See `TrialSeeds`.
    after_runs: Sequence[object] = ()


@dataclass(frozen=True)
class Reply:
    """What came of a script's process. With both contents and `needs_runtime`, the script could not
    go on after some runs, and only the runtime can tell whether more were to come."""

    contents: Contents | None = None
    mistake: str = ""
    # What the script does that standalone code cannot, to follow "it".
    needs_runtime: str = ""
