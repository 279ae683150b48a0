"""One patch-clamp series of an NWB file: its samples, and when each was taken."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io.checks import MAX_SWEEP_SAMPLES, check_limit
from tcnet.io.labels import as_text

if TYPE_CHECKING:
    import h5py

_KINDS = {
    "CurrentClampSeries": "voltage",
    "IZeroClampSeries": "voltage",
    "CurrentClampStimulusSeries": "current",
}
# The schema fixes volts and amperes, but some writers state the unit that they really used.
_SCALES = {"mv": 1e-3, "millivolts": 1e-3, "pa": 1e-12, "picoamperes": 1e-12, "na": 1e-9}


@dataclass(frozen=True, eq=False)
class Stretch:
    """`count` samples of a series, from sample `first` on, which is at the time `start`."""

    group: "h5py.Group"
    kind: str
    labels: dict[str, str]
    number: int | None
    first: int
    count: int
    start: float
    rate: float
    # Those of the whole series, if it has them in place of a rate.
    timestamps: np.ndarray | None

    @property
    def name(self) -> str:
        return self.group.name.rpartition("/")[2]

    @property
    def stop(self) -> float:
        if self.timestamps is None:
            return self.start + self.count / self.rate
        return float(self.timestamps[self.first + self.count - 1]) + 1 / self.rate

    def overlaps(self, other: "Stretch") -> bool:
        return max(self.start, other.start) < min(self.stop, other.stop) - 0.5 / self.rate

    def load(self) -> np.ndarray:
        """The samples in volts or amperes."""
        data = self.group["data"]
        values = np.asarray(data[self.first : self.first + self.count], float).reshape(self.count)
        gain, offset = float(data.attrs.get("conversion", 1)), float(data.attrs.get("offset", 0))
        values = values * gain + offset
        return values * _SCALES.get(as_text(data.attrs.get("unit")).casefold(), 1)

    def part(self, first: int, count: int) -> "Stretch":
        """Samples that are counted from the start of the whole series."""
        if count < 1 or first < 0 or first + count > len(self.group["data"]):
            raise TcnetError(f"A table refers to samples that {self.name} lacks. Export it again.")
        if self.timestamps is None:
            start = self.start + (first - self.first) / self.rate
        else:
            start = float(self.timestamps[first])
        return replace(self, first=first, count=count, start=start)

    def between(self, start: float, stop: float) -> "Stretch":
        """The part between two times on the session's clock."""
        first = self.first + max(0, round((start - self.start) * self.rate))
        return self.part(
            first, min(round((stop - start) * self.rate), self.first + self.count - first)
        )

    def unbroken(self) -> list["Stretch"]:
        """The evenly sampled parts, between which the timestamps jump."""
        if self.timestamps is None:
            return [self]
        times = self.timestamps[self.first : self.first + self.count]
        jumps = np.flatnonzero(np.abs(np.diff(times) * self.rate - 1) > 0.5) + 1
        parts = []
        for first, own in zip([0, *jumps], np.split(times, jumps), strict=True):
            if (
                len(own) < 10
                or np.abs(own - np.linspace(own[0], own[-1], len(own))).max() > 1 / self.rate
            ):
                raise TcnetError(
                    f"The timestamps of {self.name} are not evenly spaced. Resample it at one rate."
                )
            rate = float(f"{(len(own) - 1) / (own[-1] - own[0]):.9g}")
            parts.append(replace(self.part(self.first + int(first), len(own)), rate=rate))
        return parts


def whole_series(group: "h5py.Group") -> Stretch | None:
    """A current-clamp response or stimulus. None for any other object."""
    kind = _KINDS.get(as_text(group.attrs.get("neurodata_type")))
    if not kind or not (count := len(group["data"])):
        return None
    timestamps = None
    if "starting_time" in group:
        start, rate = float(group["starting_time"][()]), float(group["starting_time"].attrs["rate"])
    else:
        check_limit(count, MAX_SWEEP_SAMPLES, "samples in a sweep")
        timestamps = np.asarray(group["timestamps"], float)
        if len(timestamps) != count or not (step := np.median(np.diff(timestamps))) > 0:
            raise TcnetError(
                f"{group.name} does not have a rising timestamp for each sample. Export it again."
            )
        start, rate = float(timestamps[0]), float(1 / step)
    link = group.get("electrode", getlink=True)
    labels = {
        "electrode": getattr(link, "path", "").rpartition("/")[2],
        "protocol": as_text(group.attrs.get("stimulus_description")),
    }
    if not labels["electrode"] and "electrode" in group:  # A copy, or a hard link.
        labels["electrode"] = as_text(group["electrode"].attrs.get("object_id"))[:8]
    if "bias_current" in group and np.isfinite(bias := float(group["bias_current"][()])):
        labels["bias_pA"] = str(round(1e12 * bias))
    number = group.attrs.get("sweep_number")
    return Stretch(
        group,
        kind=kind,
        labels=labels,
        number=None if number is None else int(number),
        first=0,
        count=count,
        start=start,
        rate=rate,
        timestamps=timestamps,
    )
