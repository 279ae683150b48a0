"""Running lists of parameter settings. With a folder, the work is kept, and resumes."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tcnet.errors import TcnetError
from tcnet.files import write_text
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import RATE
from tcnet.sweeps.filling import Filling, up_to_date
from tcnet.sweeps.parameter_space import INPUT_SEED, SAMPLE, Axis
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.running import run_study
from tcnet.sweeps.scoring import DIVERGED, Scores
from tcnet.sweeps.storage import Store, replacement_folder
from tcnet.sweeps.study import ChunkPart, Study
from tcnet.units import Value

# The values that differ from the model's own.
Setting = Mapping[str, Value]
STAGES = "trials"
# The search for equal rates keeps no spikes. This file has the rates that it has found.
SEARCH, _SEARCH_FORMAT = "search_rates.json", 1


class Raster(NamedTuple):
    """One cell's spike times on each trial, and the scored window, in seconds."""

    trains: Sequence[np.ndarray]
    window: tuple[float, float]


@dataclass(frozen=True)
class Scored:
    """One setting's rate and driven score in each repeat, and why it diverged if it did."""

    rates: np.ndarray
    driven: np.ndarray
    diverged: str
    # The share of the cells that fire enough for a score. The others count as 0.
    firing: float = 1.0
    # The first scored cell in the first repeat, and whether any trials near that differ.
    raster: Raster | None = None
    trials_differ: bool = True

    @property
    def rate(self) -> float:
        return float(self.rates.mean())


@dataclass(frozen=True)
class Stage:
    """Some settings as a study of their own, and the name of its folder."""

    name: str
    study: Study
    has_rasters: bool = False


@dataclass(frozen=True)
class Stages:
    """What all stages of one explanation share."""

    # That of the model as it is. It has the trials, the seeds and the repeats.
    original: Study
    how: Filling
    folder: Path | None
    # Whether the work is done beside earlier trials, which it is to replace.
    is_replacement: bool = False

    @property
    def trials_folder(self) -> Path:
        """Where each stage has its own folder, if anything is kept."""
        assert self.folder
        trials = self.folder / STAGES
        return replacement_folder(trials) if self.is_replacement else trials

    @property
    def parameters(self) -> dict[str, Value]:
        """All that a setting can change, with the values from which any rules start."""
        return {**self.original.simulation.parameters, **self.original.plan.space.followers.values}

    def study(
        self, settings: Sequence[Setting], trials: int | None = None, repeats: int | None = None
    ) -> Study:
        """With one repeat, each setting draws its own noise and input. Otherwise all share them."""
        known, usual = self.parameters, self.original.plan
        axes = []
        for key in dict.fromkeys(key for setting in settings for key in setting):
            unit = known[key].unit
            values = [Value(s[key].si, unit).magnitude if key in s else math.nan for s in settings]
            given = [f"{value:.15g}" for value in values if not math.isnan(value)]
            rule = f"{', '.join(given)} {unit.text}".strip()
            axes.append(Axis(key, unit.text, np.array(values), SAMPLE, rule=rule))
        space = replace(
            usual.space,
            axes=tuple(axes),
            repeats=repeats or usual.space.repeats,
            independent=SAMPLE if repeats == 1 else INPUT_SEED,
        )
        plan = SweepPlan.of(self.original.simulation, space, trials or usual.trials, usual.seed)
        # Even chunks, and at least two of them, so that no core waits for another's last one.
        chunks = 2 * math.ceil(plan.chunks / 2)
        plan = replace(plan, points_per_chunk=math.ceil(space.size / chunks))
        return replace(self.original, plan=plan)

    def derived(self, name: str, settings: Sequence[Setting], repeats: int | None = None) -> Stage:
        """A stage that is named after its plan, since other options give it other settings."""
        study = self.study(settings, repeats=repeats)
        return Stage(f"{name}-{study.plan.fingerprint}", study)

    def store(self, stage: Stage) -> Store | None:
        return Store.of(self.trials_folder / stage.name, stage.study) if self.folder else None

    def run(self, stage: Stage, title: str = "") -> list[Scored]:
        """The scores of each setting, of which only those that no folder has are simulated."""
        if title:
            self.how.progress.say(title)
        study, spikes = stage.study, dict[int, tuple[Raster, bool]]()

        def look_at(part: ChunkPart) -> None:
            if stage.has_rasters and not part.is_control:
                spikes.update(_first_repeats(study, part.number, part.chunk))

        if not (store := self.store(stage)):
            return _scored(study, self._in_memory(study, look_at), spikes)
        with up_to_date(store, study.simulation, self.how) as (store, _):
            study = replace(study, plan=store.plan)
            for number in range(study.plan.chunks):
                if stage.has_rasters and (chunk := store.read_chunk(number)):
                    look_at(ChunkPart(number, False, chunk))
            return _scored(study, list(map(store.read_scores, range(study.plan.chunks))), spikes)

    def rates(
        self, settings: Sequence[Setting], trials: int, repeats: int | None = None
    ) -> list[float]:
        """The mean firing rate of each setting, which is NaN if it diverges."""
        study = self.study(settings, trials, repeats)
        study = replace(study, scoring=replace(study.scoring, measures=[], settings={}))
        key, known = f"{study.plan.fingerprint} {study.scoring.subject}", self._searched()
        if key not in known:
            rates = _column(self._in_memory(study), RATE, study.plan.space.repeats)
            known[key] = rates.mean(axis=1).tolist()
            if self.folder:
                data = {"format": _SEARCH_FORMAT, "rates": known}
                write_text(self.trials_folder / SEARCH, json.dumps(data))
        return known[key]

    def _in_memory(
        self, study: Study, on_spikes: Callable[[ChunkPart], None] = lambda part: None
    ) -> list[Scores]:
        with self.how.progress.counting(study.plan.space.size) as advance:
            return run_study(study, self.how.machines, advance, on_spikes)

    def _searched(self) -> dict[str, list[float]]:
        """The rates that earlier rounds of the search have left in the folder."""
        if not (self.folder and (path := self.trials_folder / SEARCH).exists()):
            return {}
        try:
            data = json.loads(path.read_bytes())
            if data["format"] == _SEARCH_FORMAT:
                return dict(data["rates"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise TcnetError(
            f"Cannot read {path}. If it is not your own, delete it: its numbers are found again."
        )


def _column(scores: Sequence[Scores], name: str, repeats: int) -> np.ndarray:
    """One score, by setting and repeat."""
    return np.array([value for chunk in scores for value in chunk[name]]).reshape(-1, repeats)


def _scored(
    study: Study, scores: Sequence[Scores], spikes: Mapping[int, tuple[Raster, bool]]
) -> list[Scored]:
    names = RATE, *study.scoring.measures, DIVERGED
    rates, driven, firing, reasons = (_column(scores, n, study.plan.space.repeats) for n in names)
    found = []
    for k in range(len(rates)):
        raster, trials_differ = spikes.get(k, (None, True))
        why = str(next(filter(None, reasons[k]), ""))
        # A sweep averages over the cells that fire, which need not be the same on both sides.
        of_all_cells = driven[k] * firing[k]
        found.append(
            Scored(rates[k], of_all_cells, why, float(firing[k].mean()), raster, trials_differ)
        )
    return found


def _first_repeats(study: Study, number: int, chunk: Chunk) -> dict[int, tuple[Raster, bool]]:
    """For each setting that begins in a chunk: a raster, and whether the chunk's trials differ."""
    scoring = study.scoring.fitted_to(chunk, study.plan)
    found = {}
    for place, point in enumerate(study.plan.points(number)):
        setting, repeat = divmod(point, study.plan.space.repeats)
        if repeat == 0 and scoring.cells:
            # Copies, or they would keep all the chunk's spikes in memory.
            trains = [t.copy() for t in chunk.trains(scoring.population, place, scoring.cells[0])]
            raster = Raster(trains, (scoring.start, scoring.stop))
            found[setting] = raster, chunk.trials_differ(scoring.population)
    return found
