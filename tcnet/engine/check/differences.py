"""How far two runs of one sample lie apart, spike by spike or sample by sample."""

import math
from dataclasses import dataclass, field

import numpy as np

# A spike may be this far off, in seconds.
TOLERANCE = 0.3e-3
# The least error in a regular cell's rate adds up without bound. So a lag that has built up
# slowly may reach this share of the time that has passed.
DRIFT = 0.5e-3
# A trace may be off by this share of its range, besides being shifted as a spike may be.
SHARE_OF_RANGE = 0.01
# A trace whose range is less than this share of its size is at rest.
_FLAT = 1e-3


def tolerance_at(elapsed: np.ndarray | float) -> np.ndarray:
    """How far a spike may be off, this long after the start of the simulation."""
    return np.maximum(TOLERANCE, DRIFT * np.asarray(elapsed))


@dataclass(frozen=True, eq=False)
class Response:
    """What one run of a sample gave after its lead-in, in SI units."""

    lead_in: float
    duration: float
    spikes: dict[str, list[np.ndarray]] = field(default_factory=dict)
    # If there are traces, with a column for each variable and cell, they are what is compared.
    times: np.ndarray | None = None
    traces: np.ndarray | None = None
    diverged: str = ""

    @property
    def trains(self) -> list[np.ndarray]:
        return [train for cells in self.spikes.values() for train in cells]

    @property
    def count(self) -> int:
        return sum(map(len, self.trains))

    @property
    def rate(self) -> float | None:
        """The mean over all cells."""
        cells = len(self.trains)
        return self.count / cells / self.duration if cells and not self.diverged else None

    @property
    def levels(self) -> np.ndarray:
        """What chaos leaves in place: each population's rate, or each trace's deviation."""
        if self.traces is not None:
            return self.traces.std(axis=0)
        return np.array([sum(map(len, c)) / len(c) / self.duration for c in self.spikes.values()])

    @property
    def moving(self) -> np.ndarray:
        """Which traces are not at rest."""
        assert self.traces is not None
        return np.ptp(self.traces, axis=0) > _FLAT * np.abs(self.traces).max(axis=0)


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """At each of `times`, in order, an error as a multiple of what is tolerated there."""

    times: np.ndarray
    errors: np.ndarray
    # In seconds. For a trace, it is the shift that would count as the same error.
    lags: np.ndarray

    @property
    def worst_lag(self) -> float | None:
        """None where a small figure would mislead, as when a cell fires in one run alone."""
        paired = self.lags[np.isfinite(self.lags)]
        is_defined = len(paired) and (len(paired) == len(self.lags) or paired.max() > TOLERANCE)
        return float(paired.max()) if is_defined else None

    def is_within(self, share: float = 1) -> bool:
        return bool((self.errors <= share).all())

    @property
    def parts_at(self) -> float:
        """The time of the first error beyond the tolerance."""
        return float(self.times[self.errors > 1].min(initial=math.inf))

    @property
    def is_abrupt(self) -> bool:
        """Whether the runs are all but equal until they part, and do not drift apart.

        That is the mark of a spike that only just reaches its threshold. Networks of
        integrate-and-fire cells forget a tiny nudge, and yet never forget such a spike.
        """
        before = self.errors[self.times < self.parts_at]
        return not self.is_within() and len(before) >= 6 and bool(np.median(before) < 0.1)


def discrepancy(run: Response, reference: Response) -> Discrepancy:
    """The errors of a run's spikes or traces. They are infinite if either run diverged."""
    if run.diverged or reference.diverged:
        return Discrepancy(np.zeros(1), np.full(1, math.inf), np.full(1, math.inf))
    return _of_spikes(run, reference) if reference.traces is None else _of_traces(run, reference)


def _of_spikes(run: Response, reference: Response) -> Discrepancy:
    pairs = [_of_trains(a, b, run) for a, b in zip(run.trains, reference.trains, strict=True)]
    rows = np.concatenate([np.empty((3, 0)), *pairs], axis=1)
    times, errors, lags = rows[:, np.argsort(rows[0])]
    return Discrepancy(times, errors, lags)


def _of_trains(ours: np.ndarray, theirs: np.ndarray, run: Response) -> np.ndarray:
    """Rows of the times of both trains, of their errors, and of their lags."""
    times = np.r_[ours, theirs]
    allowed = tolerance_at(run.lead_in + times)
    # A partner may have fallen just outside the sample.
    edge = np.minimum(run.duration - times, times if run.lead_in else math.inf)
    signed = np.r_[_from_nearest(ours, theirs), _from_nearest(theirs, ours)]
    is_cut_off = (edge <= allowed) & (np.abs(signed) > allowed)
    surplus, lags = abs(len(ours) - len(theirs)), np.where(is_cut_off, 0, np.abs(signed))
    if (lags > allowed).any():
        if not surplus and (np.abs(np.diff(ours - theirs)) <= 0.1 * np.diff(theirs)).all():
            # A drift can pass half an interval, where the nearest spike is the wrong one.
            signed = np.r_[ours - theirs, theirs - ours]
            lags, is_cut_off = np.abs(signed), np.zeros(len(times), bool)
    elif surplus > np.count_nonzero(edge <= allowed):
        # Several spikes have one partner, as when a spike is counted twice.
        longer = max(ours, theirs, key=len)
        lags[times == longer[np.diff(longer).argmin() + 1]] = math.inf
    # Only a lag that has built up slowly counts as drift.
    with np.errstate(invalid="ignore"):
        jumps = np.abs(np.diff(np.where(is_cut_off, np.nan, signed), prepend=np.nan))
    jumps[len(ours) : len(ours) + 1] = np.nan
    if not run.lead_in:
        jumps = np.where(np.isin(times, np.r_[ours[:1], theirs[:1]]), lags, jumps)
    errors = np.fmax(lags / allowed, np.minimum(jumps, lags) / TOLERANCE)
    return np.array([times, errors, lags])


def _from_nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How much later each time is than the nearest of the others."""
    padded = np.r_[-math.inf, others, math.inf]
    after = np.searchsorted(padded, times)
    late, early = times - padded[after - 1], times - padded[after]
    return np.where(late < -early, late, early)


def _of_traces(run: Response, reference: Response) -> Discrepancy:
    """Where the reference is steep, a larger gap is allowed: a small shift in time gives it."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    assert run.times is not None and run.traces is not None
    assert reference.times is not None and reference.traces is not None
    inside = (run.times >= reference.times[0]) & (run.times <= reference.times[-1])
    times, errors = run.times[inside], np.zeros(np.count_nonzero(inside))
    shift = tolerance_at(run.lead_in + run.duration) / (reference.times[1] - reference.times[0])
    width = 2 * round(float(shift)) + 1
    for ours, theirs in zip(run.traces.T, reference.traces.T, strict=True):
        nearby = maximum_filter1d(theirs, width) - minimum_filter1d(theirs, width)
        least = max(SHARE_OF_RANGE * np.ptp(theirs), 0.1 * _FLAT * np.abs(theirs).max(), 1e-300)
        gap = np.abs(ours[inside] - np.interp(times, reference.times, theirs))
        errors = np.maximum(errors, gap / (least + np.interp(times, reference.times, nearby)))
    return Discrepancy(times, errors, errors * TOLERANCE)
