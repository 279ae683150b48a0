"""One trial of a simulation, and what it gave."""

from dataclasses import dataclass, field
from typing import Generic, Protocol, Self

import numpy as np
from typing_extensions import TypeVar

from tcnet.engine.simulation import Simulation
from tcnet.errors import DivergenceError, TcnetError, whole_number
from tcnet.inputs.draws import Draw
from tcnet.units import Value

_LARGEST_SEED = 2**63 - 1


class Described(Protocol):
    """The part of `Runnable` that a trial and its outcome need."""

    @property
    def name(self) -> str: ...

    @property
    def duration(self) -> float:
        """In seconds."""

    @property
    def lead_in(self) -> float:
        """The seconds that are simulated before time 0, and not kept."""

    @property
    def stated_parameters(self) -> dict[str, Value]:
        """Those that a result must state. A script's text holds the ones that were not set."""

    @property
    def advice_on_divergence(self) -> str: ...


Subject = TypeVar("Subject", bound=Described, default=Simulation, covariant=True)


@dataclass(frozen=True)
class Trial(Generic[Subject]):
    """One run of a simulation. Its noise follows from `seed` and `number`, its stimuli from
    `input_seed`, and from `number` too where they are not frozen. Its control has the same
    start and noise, and its own copy of what is frozen."""

    simulation: Subject
    number: int = 0
    seed: int = 0
    input_seed: int = 0
    is_control: bool = False

    def draw(self, stimulus: str, cell: int = 0) -> Draw:
        """Which copy of the stimulus of this name a cell gets."""
        return Draw(
            self.simulation.duration,
            self.input_seed,
            stimulus,
            cell,
            self.number,
            self.is_control,
            self.simulation.lead_in,
        )

    def __str__(self) -> str:
        return f"control trial {self.number}" if self.is_control else f"trial {self.number}"


def checked_seed(seed: int, name: str = "The seed") -> int:
    """A seed that fits the generators."""
    if whole_number(seed, name, 0) > _LARGEST_SEED:
        raise TcnetError(f"{name} must be below 2**63; got {seed}.")
    return int(seed)


def after_lead_in(lead_in: float, times: np.ndarray) -> np.ndarray:
    return times[times >= lead_in] - lead_in if lead_in else times


@dataclass
class Outcome(Generic[Subject]):
    """What a trial gave after its lead-in, in SI units.

    `spikes` has a sorted array of times for each cell of each population, and `inputs` the same
    for spike trains from outside. `traces` has an array of (sample, cell) for each recorded
    variable. `final` has each population's variables at the end, by cell.
    """

    trial: Trial[Subject]
    spikes: dict[str, list[np.ndarray]] = field(default_factory=dict)
    inputs: dict[str, list[np.ndarray]] = field(default_factory=dict)
    traces: list[np.ndarray] = field(default_factory=list)
    final: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    # Where and when it diverged, in words. The rest is then not to be used.
    diverged: str = ""
    # By the position of a trace, the times of its samples, if they are not even steps from 0.
    sample_times: dict[int, np.ndarray] = field(default_factory=dict)

    def add_trace(self, name: str, samples: np.ndarray) -> None:
        self.traces.append(samples)
        if not (self.diverged or np.isfinite(samples).all()):
            self.diverged = f"in {name}, which is not finite"

    def check(self) -> Self:
        """Return the outcome, or raise if the trial diverged."""
        if not self.diverged:
            return self
        simulation = self.trial.simulation
        given = {"seed": self.trial.seed, **simulation.stated_parameters}
        values = ", ".join(f"{name} = {value}" for name, value in given.items())
        raise DivergenceError(
            f"{str(self.trial).capitalize()} of {simulation.name} diverged {self.diverged}, with "
            f"{values}. {simulation.advice_on_divergence}"
        )
