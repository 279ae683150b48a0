"""Something that can be simulated: all that is asked of a cell, a network or a script."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol, Self

from tcnet.engine.layout import Layout
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Described, Outcome, Trial
from tcnet.engine.simulation import Description
from tcnet.io.accuracy import Check
from tcnet.model import Model
from tcnet.units import QuantityLike, Value


class Runnable(Described, Protocol):
    """`ModelSimulation` and `ScriptSimulation` are the two kinds. `simulation_of` tells them apart,
    and nothing after it needs to."""

    @property
    def is_cell(self) -> bool:
        """Whether it is one cell, which has no populations to name."""

    @property
    def engine(self) -> str:
        """What runs it and how, in words."""

    @property
    def parameters(self) -> dict[str, Value]:
        """All that `replace` can change."""

    @property
    def layout(self) -> Layout:
        """What its outcomes hold."""

    @property
    def scorable(self) -> dict[str, int]:
        """The size of each population whose spikes a sweep keeps."""

    @property
    def default_population(self) -> str | None:
        """The population to score unless one is named, if there is an obvious one."""

    @property
    def trials_at_once(self) -> int:
        """How many trials run best as one process."""

    @property
    def samples_per_trial(self) -> float:
        """How many numbers a trial records; 0 if only running it can tell."""

    @property
    def control(self) -> str:
        """What sets a control trial apart, in a sentence; empty if nothing would."""

    @property
    def control_shifts_a_stimulus(self) -> bool:
        """Whether a control gets some stimulus at another time, and not as another draw."""

    @property
    def built_network(self) -> str:
        """A digest of what it builds, if its parameters can change its cells or its duration."""

    @property
    def file_text(self) -> str:
        """The model file, network file or script that gives it; empty if no file can."""

    @property
    def command_arguments(self) -> list[str]:
        """The words after `tcnet simulate` that give it; empty if none can.

        An empty first word stands for a file that holds `file_text`.
        """

    @property
    def annotations(self) -> dict[str, object]:
        """What a saved run must hold for it to be repeated."""

    @property
    def roles(self) -> dict[str, str]:
        """The role of each parameter that is a conductance, a strength or a size of noise."""

    @property
    def per_cell_parameters(self) -> set[str]:
        """Those that have a value for each cell, which one new value would wipe out."""

    @property
    def models(self) -> dict[str, Model]:
        """The model of each population that has one, by the prefix of its parameters' names."""

    def with_steady_current(self, population: str) -> tuple[Self, str | None]:
        """The parameter that adds a constant current to these cells, in a copy that has one."""

    def describe(self) -> Description:
        """Data that is equal for two only if they give the same spikes."""

    def replace(self, changes: Mapping[str, QuantityLike]) -> Self:
        """A copy with other values for some of `parameters`."""

    def ready_for(self, points: Sequence[Mapping[str, Value]], real: Collection[str]) -> Self:
        """A copy whose parameters in `real` can take any number, or an error if it can be seen
        beforehand that one of these points will not run."""

    def check_trials(self, trials: int) -> int:
        """The number of trials, or an error if their spikes could not be held in memory."""

    def check_control(self) -> None:
        """Raise if a control would be no different from the trials."""

    def check_input_seeds(self, seed: int, input_seed: int | None, repeats: int) -> None:
        """Raise if other draws of the input are asked for, and it can be seen that none differ."""

    def notes_on_trials(self, trials: int) -> list[str]:
        """Why these trials may not show what the user expects."""

    def build(self, copies: Sequence[Self], runner: Runner) -> None:
        """Compile what some of its copies need, so that they can be timed apart from that."""

    def run(
        self, trials: Sequence[Trial[Self]], runner: Runner, workers: int | None, traces: bool
    ) -> list[Outcome[Self]]:
        """The outcome of each trial, of this simulation or of copies that `replace` has made."""

    def check_accuracy(self, seed: int, input_seed: int, workers: int | None) -> Check:
        """Whether the spikes hold at a finer step and by another solver."""
