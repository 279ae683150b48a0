"""Which copy of a stimulus a cell gets: on a trial, or on that trial's control.

The control removes what trials share. Each control trial draws its own copy of a frozen random
stimulus. A stimulus with no other draw is shifted in time instead.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np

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
