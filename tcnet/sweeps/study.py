"""What is to be run and scored, and the work on one chunk of it. Nothing here reads or writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tcnet.engine.points import Point, run_points
from tcnet.engine.run.processes import Runner
from tcnet.engine.runnable import Runnable
from tcnet.errors import TcnetError
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.scoring import Scores, Scoring, score_chunk


class Work(NamedTuple):
    """A chunk that is to be simulated: its trials, their control, or both."""

    number: int
    trials: bool
    control: bool

    @property
    def parts(self) -> list[bool]:
        """For each part to simulate, whether it is the control."""
        wanted = {False: self.trials, True: self.control}
        return [is_control for is_control, is_wanted in wanted.items() if is_wanted]


class ChunkPart(NamedTuple):
    """The trials of a chunk, or their control, as they have just been simulated."""

    number: int
    is_control: bool
    chunk: Chunk
    # The versions of the packages of a cluster's worker, if one made it.
    made_with: dict[str, str] | None = None


@dataclass(frozen=True)
class Study:
    """A simulation, the points at which to run it, and how to score them."""

    simulation: Runnable
    plan: SweepPlan
    scoring: Scoring

    def all_work(self) -> list[Work]:
        has_control = bool(self.scoring.driven)
        return [Work(number, True, has_control) for number in range(self.plan.chunks)]

    def point(self, number: int) -> Point:
        plan, space = self.plan, self.plan.space
        return Point(
            self.simulation.replace(space.changes(number)),
            trials=space.trial_numbers(number, plan.trials),
            seed=plan.seed,
            input_seed=space.input_seed(number),
            label=space.in_words(number),
        )

    def simulate(self, work: Work, runner: Runner, workers: int = 1) -> Iterator[ChunkPart]:
        """Each part of the work as it is finished."""
        points = [self.point(number) for number in self.plan.points(work.number)]
        for is_control in work.parts:
            chunk = self.chunk_of(points, runner, workers, is_control)
            yield ChunkPart(work.number, is_control, chunk)

    def chunk_of(
        self, points: Sequence[Point], runner: Runner, workers: int = 1, is_control: bool = False
    ) -> Chunk:
        traces = bool(self.plan.record) and not is_control
        try:
            outcomes = run_points(points, runner, workers, is_control=is_control, traces=traces)
            return Chunk.of(outcomes, self.plan)
        except TcnetError as error:
            if len(points) > 1:
                raise
            raise TcnetError(f"At {points[0].label}: {error}") from error

    def score(
        self,
        work: Work,
        chunks: Mapping[bool, Chunk],
        checkpoint: Callable[[], None] = lambda: None,
    ) -> Scores:
        """The scores of a chunk, from its parts by whether they are the control.

        A control alone gives none: they need the trials, which only a store then has.
        """
        if not work.trials:
            return {}
        plan, scoring = self.plan, self.scoring
        points, control = plan.points(work.number), chunks.get(True)
        return score_chunk(plan, scoring, points, chunks[False], control, scoring.names, checkpoint)
