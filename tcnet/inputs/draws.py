"""The copy of a stimulus that a cell gets: on a trial, or on that trial's control.

The control removes what trials share. Each control trial draws its own copy of a frozen random
stimulus. A stimulus with no other draw is shifted in time instead.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from tcnet.errors import TcnetError
from tcnet.inputs.currents import (
    FilteredNoise,
    Knots,
    RecordedCurrent,
    Step,
    Waveform,
    knot_count,
    knots_of,
    sampled,
)
from tcnet.inputs.stimulus import Stimuli, Stimulus, si
from tcnet.inputs.trains import PeriodicTrain, Poisson, PoissonBackground, Rates, SpikeTimes, Train

MOST_POINTS = 200_000_000
# What a control does with a stimulus, in the words that describe a run.
REDRAWN = "draws its own copy of each frozen random stimulus"
SHIFTED = "gets each given train or waveform at its own circular shift"
SWITCHED_ON_EARLY = (
    "gets each step, ramp, pulse, periodic or given stimulus at its own time, from within the "
    "lead-in, so locking to their onset counts as driven"
)


@dataclass(frozen=True)
class Draw:
    """All that decides one copy of a stimulus. Times are in seconds.

    The simulation begins with `lead_in`, and a stimulus counts its own time from the end of that.
    """

    duration: float
    seed: int = 0
    name: str = ""
    cell: int = 0
    trial: int = 0
    is_control: bool = False
    lead_in: float = 0.0

    @property
    def end(self) -> float:
        """When the simulation ends."""
        return self.lead_in + self.duration

    def shifted_repeats(self) -> tuple[float, np.ndarray]:
        """When a shifted stimulus is switched on, and when each repeat of it begins.

        All stimuli and cells of a trial move together, which keeps the timing between them.
        """
        generator = np.random.default_rng([self.seed, zlib.crc32(b"shift"), self.trial])
        shift, onset = generator.random(2) * [self.duration, self.lead_in]
        repeats = np.arange(-1 - math.ceil(self.lead_in / self.duration), 1)
        return onset, self.lead_in + shift + self.duration * repeats


def is_random(stimulus: Stimulus) -> bool:
    """Whether a stimulus is drawn at random, and so has other copies."""
    return isinstance(stimulus, FilteredNoise | Poisson | PoissonBackground)


def changes_in_control(stimulus: Stimulus, has_lead_in: bool) -> set[str]:
    """What a control does with a stimulus; empty if it leaves it as it is."""
    if is_random(stimulus):
        of_rate = (changes_in_control(part, has_lead_in) for part in _rate_waveforms(stimulus))
        return ({REDRAWN} if stimulus.frozen else set()).union(*of_rate)
    if has_lead_in:
        return {SWITCHED_ON_EARLY}
    return {SHIFTED} if isinstance(stimulus, RecordedCurrent | SpikeTimes) else set()


def is_left_in_control(stimulus: Stimulus, has_lead_in: bool) -> bool:
    """Whether all control trials still share a stimulus whose timing a cell could lock to."""
    if is_random(stimulus):
        return any(is_left_in_control(part, has_lead_in) for part in _rate_waveforms(stimulus))
    is_constant = isinstance(stimulus, Step) and not si(stimulus.start) and not stimulus.stop
    return not (is_constant or changes_in_control(stimulus, has_lead_in))


def distinct(stimulus: Stimulus, draw: Draw) -> Draw:
    """`draw` without what makes no difference to a stimulus, so that equal copies are made once."""
    draw = _of_first_cell_if_shared(stimulus, draw)
    if isinstance(stimulus, Waveform) and not is_random(stimulus):
        same_for_all = Draw(draw.duration, lead_in=draw.lead_in)
        return replace(draw, cell=0) if _is_changed_by_control(stimulus, draw) else same_for_all
    if _is_changed_by_control(stimulus, draw):
        return draw
    return replace(draw, trial=0 if stimulus.frozen else draw.trial, is_control=False)


def generator_for(stimulus: Stimulus, draw: Draw) -> np.random.Generator:
    """The random numbers of one copy of a stimulus."""
    draw = _of_first_cell_if_shared(stimulus, draw)
    name = zlib.crc32(draw.name.encode())
    origin = [draw.seed, name] if stimulus.seed is None else [stimulus.seed, 0]
    if stimulus.frozen and draw.is_control:
        return np.random.default_rng([*origin, draw.cell, 0, draw.trial + 1])
    return np.random.default_rng([*origin, draw.cell, 0 if stimulus.frozen else draw.trial + 1])


def draw_waveform(waveform: Waveform, draw: Draw) -> Knots:
    """One copy of a waveform, on the clock of the simulation."""
    generator = generator_for(waveform, draw)
    if isinstance(waveform, FilteredNoise) and draw.lead_in and _runs_in_lead_in(waveform):
        stop = f"{si(waveform.stop) + draw.lead_in!r} s" if waveform.stop else None
        return knots_of(replace(waveform, stop=stop), draw.end, generator)
    times, values = knots_of(waveform, draw.duration, generator)
    if is_random(waveform) or not _is_changed_by_control(waveform, draw):
        return times + draw.lead_in, values
    times, values = _between((times, values), 0, draw.duration)
    onset, repeats = draw.shifted_repeats()
    repeated = np.maximum.accumulate((repeats[:, None] + times).ravel())
    return _between((repeated, np.tile(values, len(repeats))), onset, draw.end)


def draw_spikes(train: Train, draw: Draw) -> np.ndarray:
    """One copy of a train, as sorted times on the clock of the simulation."""
    if isinstance(train, Poisson):
        return _poisson_spikes(train, draw)
    times = _given_spikes(train, draw)
    times = times[times < draw.duration]
    if not _is_changed_by_control(train, draw):
        return times + draw.lead_in
    onset, repeats = draw.shifted_repeats()
    times = np.sort((repeats[:, None] + times).ravel())
    return times[(times >= onset) & (times < draw.end)]


def check_step(train: Train, dt: float, duration: float) -> None:
    """Raise if steps of `dt` cannot resolve a train."""
    if not isinstance(train, Poisson | PoissonBackground):
        return
    fastest = int(train.rate.argmax()) if isinstance(train.rate, Rates) else 0
    rate = _highest(_rate_knots(train, Draw(duration, cell=fastest)))
    if rate * dt > 1:
        raise TcnetError(
            f"A Poisson rate of {rate:g} Hz is more than one spike per step of {dt * 1e3:g} ms. "
            f"Shorten the step to {1e3 / rate:.3g} ms or less, or spread the rate over many "
            "sources with PoissonBackground."
        )


def check_size(stimulus: Stimulus, duration: float) -> None:
    """Raise if one copy of a stimulus would not fit in memory."""
    for part in _rate_waveforms(stimulus):
        check_size(part, duration)
    count = knot_count(stimulus, duration) if isinstance(stimulus, Waveform) else 0
    if isinstance(stimulus, PeriodicTrain):
        count = si(stimulus.rate) * duration
    if count > MOST_POINTS:
        raise TcnetError(
            f"The {type(stimulus).__name__} would take {count:.3g} points in time, and the limit "
            f"is {MOST_POINTS:,}. Make it slower, or the run shorter."
        )


def _runs_in_lead_in(noise: FilteredNoise) -> bool:
    """Noise that differs between trials runs through the lead-in, and drives them apart."""
    return not noise.frozen and not si(noise.start)


def _of_first_cell_if_shared(stimulus: Stimulus, draw: Draw) -> Draw:
    is_shared = isinstance(stimulus, FilteredNoise) and stimulus.shared
    return replace(draw, cell=0) if is_shared else draw


def _is_changed_by_control(stimulus: Stimulus, draw: Draw) -> bool:
    return draw.is_control and bool(changes_in_control(stimulus, draw.lead_in > 0))


def _between(knots: Knots, start: float, stop: float) -> Knots:
    """The part of a waveform from `start` to `stop`."""
    times, values = np.r_[knots[0][0], knots[0]], np.r_[0, knots[1]]
    inside = (times > start) & (times <= stop)
    first, last = sampled((times, values), np.array([start, stop]))
    return np.r_[start, times[inside], stop], np.r_[first, values[inside], last]


def _given_spikes(train: Train, draw: Draw) -> np.ndarray:
    """The times of a train that is not random, on its own clock."""
    if isinstance(train, PeriodicTrain):
        return np.arange(si(train.start), draw.duration, 1 / si(train.rate))[: train.count]
    if not isinstance(train, SpikeTimes):
        raise TcnetError(f"The spikes of a {type(train).__name__} are drawn only while it runs.")
    trains = cast(Sequence[np.ndarray], train.times)
    if len(trains) == 1:
        return trains[0]
    index = draw.cell if train.frozen else draw.trial
    if index >= len(trains):
        raise TcnetError(
            f"{len(trains)} spike trains were given, too few for each "
            f"{'cell' if train.frozen else 'trial'} to have one. Give more, or only one."
        )
    return trains[index]


def _rate_waveforms(stimulus: Stimulus) -> Sequence[Waveform]:
    """The waveforms whose sum is the rate of a Poisson train, if that varies in time."""
    if isinstance(stimulus, Poisson) and isinstance(stimulus.rate, Stimuli):
        return cast(Sequence[Waveform], stimulus.rate)
    return ()


def _rate_knots(train: Poisson | PoissonBackground, draw: Draw) -> list[Knots]:
    """The parts whose sum is a Poisson train's rate over time."""
    if not isinstance(train.rate, Waveform | Stimuli):
        rate = train.rate[draw.cell] if isinstance(train.rate, Rates) else si(train.rate)
        # A train that differs between trials runs through the lead-in, as noise does.
        start = draw.lead_in if train.frozen else 0.0
        return [(np.array([start]), np.array([rate]))]
    # All cells follow one rate, and differ in their spikes.
    return [
        draw_waveform(part, replace(draw, name=f"{draw.name} rate {k}", cell=0))
        for k, part in enumerate(_rate_waveforms(train))
    ]


def _highest(parts: list[Knots]) -> float:
    """A ceiling on the sum of some waveforms."""
    return float(sum(max(0, values.max()) for _, values in parts))


def _poisson_spikes(train: Poisson, draw: Draw) -> np.ndarray:
    """Spikes drawn at the highest rate, and thinned to the rate of each moment."""
    parts = _rate_knots(train, draw)
    if (ceiling := _highest(parts)) <= 0:
        return np.empty(0)
    # Drawn in sequence, so that a longer run begins with the same spikes.
    generator, chunks, reached = generator_for(train, draw), [], 0.0
    while reached < draw.end:
        gaps, marks = generator.exponential(1 / ceiling, 256), generator.random(256)
        chunks.append((reached + np.cumsum(gaps), marks))
        reached = chunks[-1][0][-1]
    times, marks = np.concatenate(chunks, axis=1)
    rate = sum(sampled(knots, times) for knots in parts)
    times = times[(marks * ceiling < rate) & (times < draw.end)]
    return _without_dead_time(times, si(train.dead_time)) if si(train.dead_time) else times


def _without_dead_time(times: np.ndarray, dead_time: float) -> np.ndarray:
    kept = [-math.inf]
    for time in times.tolist():
        if time - kept[-1] >= dead_time:
            kept.append(time)
    return np.array(kept[1:])
