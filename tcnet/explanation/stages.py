"""Running a list of parameter settings as a sweep of its own, which resumes as any sweep does."""

import math
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import RATE
from tcnet.sweeps.filling import filled
from tcnet.sweeps.output.table import Table
from tcnet.sweeps.parameter_space import INPUT_SEED, SAMPLE, Axis, Space
from tcnet.sweeps.plan import SweepPlan, Swept
from tcnet.sweeps.scoring import Scoring
from tcnet.sweeps.storage import MANIFEST, Store, versions
from tcnet.units import Value

if TYPE_CHECKING:
    from tcnet.sweeps.cluster import Scheduler

# The values that differ from the model's own.
Setting = Mapping[str, Value]
STAGES = "trials"


@dataclass(frozen=True)
class Scored:
    """One setting's rate and driven score in each repeat, and why it diverged if it did."""

    rates: np.ndarray
    driven: np.ndarray
    diverged: str
    # The share of the cells that fire enough for a score. The others count as 0.
    firing: float = 1.0

    @property
    def rate(self) -> float:
        return float(self.rates.mean())


@dataclass(frozen=True)
class Stages:
    """What all stages of one explanation share."""

    simulation: Swept
    # That of the model as it is. It has the trials, the seeds and the repeats.
    plan: SweepPlan
    scoring: Scoring
    folder: Path
    workers: int | None
    scheduler: "Scheduler | None"
    progress: bool

    def store(
        self,
        name: str,
        settings: Sequence[Setting],
        *,
        trials: int | None = None,
        repeats: int | None = None,
        rate_only: bool = False,
        is_derived: bool = False,
    ) -> Store:
        """With one repeat, every setting draws its own noise and input. Otherwise they share them.

        A stage that `is_derived` from earlier results is named after its plan, since another
        measure or window gives it other settings.
        """
        known, repeats = self.simulation.parameters, repeats or self.plan.space.repeats
        axes = []
        for key in dict.fromkeys(key for setting in settings for key in setting):
            unit = known[key].unit
            values = [Value(s[key].si, unit).magnitude if key in s else math.nan for s in settings]
            given = [f"{value:.15g}" for value in values if not math.isnan(value)]
            rule = f"{', '.join(given)} {unit.text}".strip()
            axes.append(Axis(key, unit.text, np.array(values), SAMPLE, rule=rule))
        independent = SAMPLE if repeats == 1 else INPUT_SEED
        space = Space(tuple(axes), self.plan.space.first_input_seed, repeats, independent)
        plan = SweepPlan.of(self.simulation, space, trials or self.plan.trials, self.plan.seed)
        # Even chunks, and at least two of them, so that no core waits for another's last one.
        chunks = 2 * math.ceil(plan.chunks / 2)
        plan = replace(plan, points_per_chunk=math.ceil(space.size / chunks))
        scoring = replace(self.scoring, measures=[], settings={}) if rate_only else self.scoring
        folder = self.folder / STAGES / (f"{name}-{plan.fingerprint}" if is_derived else name)
        return Store(folder, plan, scoring, [versions()], [], self.simulation.control)

    def run(self, store: Store, title: str = "") -> list[Scored]:
        """Simulate what the folder lacks, and give the scores of each setting."""
        if title and self.progress:
            print(title, file=sys.stderr)
        with filled(store, self.simulation, self.workers, self.scheduler, False, self.progress) as (
            store,
            _,
        ):
            table = Table.read(store)
        repeats = store.plan.space.repeats
        rates = table.scores[RATE].reshape(-1, repeats)
        driven, firing = (
            table.scores.get(name, rates * math.nan).reshape(-1, repeats)
            for name in self.scoring.measures
        )
        reasons = {point // repeats: why for point, why in reversed(table.reasons.items())}
        # A sweep averages over the cells that fire, which need not be the same on both sides.
        return [
            Scored(rates[k], driven[k] * firing[k], reasons.get(k, ""), float(firing[k].mean()))
            for k in range(len(rates))
        ]

    def clear(self) -> None:
        """Delete the trials of an earlier explanation."""
        try:
            for manifest in (self.folder / STAGES).glob(f"*/{MANIFEST}"):
                shutil.rmtree(manifest.parent)
        except OSError as error:
            raise TcnetError(f"Cannot clear {self.folder}: {error}. Choose another.") from None


def first_repeat(store: Store, setting: int) -> tuple[Chunk, int]:
    """The chunk that holds a setting's first repeat, and its place there."""
    number, place = divmod(setting * store.plan.space.repeats, store.plan.points_per_chunk)
    chunk = Store.open(store.folder).read_chunk(number)
    assert chunk
    return chunk, place
