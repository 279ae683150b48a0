"""The onsets at which one long train is cut: given as times, in a file, or by name."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.files import PathLike
from tcnet.io.checks import naming
from tcnet.io.choices import UnsettledError
from tcnet.io.conditions import split_where
from tcnet.io.file_format import FileMemory, Request, SampleNumbers, Spikes
from tcnet.io.one_file import read_spikes, unit_for
from tcnet.io.reading_options import time_unit
from tcnet.io.recording import RecordedTrial, cut, usual_window
from tcnet.units import QuantityLike, Unit, to_si_array

# In seconds. Onsets that are closer than this were read in the wrong unit.
_SHORTEST_TRIAL = 0.01


class Onsets:
    """What the option `onsets` gave. `name` is that of events in the recording, or empty."""

    def __init__(self, source: PathLike | QuantityLike, unit: QuantityLike | None) -> None:
        self._source, self._unit = source, time_unit(unit, "onsets_unit")
        self.name = source if isinstance(source, str) and not Path(source).exists() else ""
        is_file = isinstance(source, str | os.PathLike) and not self.name
        self._path = Path(source) if is_file else None  # type: ignore[arg-type]
        self._memory = FileMemory()

    def for_the_spikes(self, request: Request) -> Request:
        """The request without the conditions that the file of onsets selects."""
        if self._path:
            every = self._every(request)
            gaps = np.diff(np.unique(np.concatenate([np.empty(0), *every.trains])))
            borrowed = None if every.unit or self._unit else request.unit
            if borrowed and len(gaps) and np.median(gaps) * borrowed.scale < _SHORTEST_TRIAL:
                raise self._unit_error()
        return replace(split_where(request, self._memory.label_names)[1], onsets=self.name)

    def cut(
        self, read: list[RecordedTrial], spikes: Spikes, unit: Unit, request: Request
    ) -> list[RecordedTrial]:
        """The one train that was `read`, as a trial for each onset of the chosen condition."""
        if len(read) != 1:
            raise TcnetError(
                f"Onsets cut one long train, and this holds {len(read)} trials already."
            )
        times, every = self._in_seconds(read[0], spikes, unit, request)
        if spikes.session_start:
            times = _on_clock_of_series(times, spikes.session_start)
        if spikes.last_spike is not None:
            _tell_late_onsets(times, spikes.last_spike * unit.scale)
        observed = None if spikes.observed is None else spikes.observed * unit.scale
        # A trial ends at the next stimulus, also if that belongs to another condition.
        return cut(read[0], times, request.window or usual_window(every), observed)

    def _in_seconds(
        self, train: RecordedTrial, spikes: Spikes, unit: Unit, request: Request
    ) -> tuple[np.ndarray, np.ndarray]:
        """The onsets of the chosen condition, and those of every condition."""
        if spikes.onsets is not None:
            times = spikes.onsets * unit.scale
            return times, times if spikes.all_onsets is None else spikes.all_onsets * unit.scale
        if self.name:
            raise TcnetError(
                f"There is no file {self.name}, and this recording has no events of that name. "
                f"Give {option('onsets')} a file of times."
            )
        if self._path:
            return self._from_file(train, request)
        times = to_si_array(self._source, "s", "onsets").ravel()  # type: ignore[arg-type]
        return times, times

    def _read(self, request: Request) -> Spikes:
        """The file of onsets, read as if it held spike times."""
        assert self._path
        own = Request(
            unit=self._unit,
            decimal=request.decimal,
            where=request.where,
            pool=request.pool,
            ignore=request.ignore,
            purpose="onsets",
            memory=self._memory,
        )
        with naming(self._path):
            stored = read_spikes(self._path, own)
            is_a_list = "where" in stored.obeyed and stored.layout != "rows"
            if not is_a_list and len(stored.trains) > 1 and max(map(len, stored.trains)) > 1:
                raise TcnetError("Onsets are one column or one row of times. Save them alone.")
        return stored

    def _every(self, request: Request) -> Spikes:
        """The file's onsets in all conditions."""
        return self._memory.once(
            "all", lambda: self._read(replace(request, where={}, pool=("all",)))
        )

    def _from_file(self, train: RecordedTrial, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """As `_in_seconds`, for a file of onsets, which may name no unit."""
        chosen = self._read(split_where(request, self._memory.label_names)[0])
        every = self._every(request)
        times, all_times = (np.concatenate([np.empty(0), *each.trains]) for each in (chosen, every))
        if every.unit or self._unit:
            scale = unit_for(every, self._unit).scale
            return times * scale, all_times * scale
        if not request.unit:
            raise self._unit_error()
        # They take the unit of the spikes only if that puts them in the same stretch of time.
        times, all_times = times * request.unit.scale, all_times * request.unit.scale
        if len(train.times) and len(all_times) and (last := train.times[-1]) > 0:
            least = 0.1 if isinstance(request.unit, SampleNumbers) else 0.01
            if all_times.max() < least * last or np.median(all_times) > 100 * last:
                raise self._unit_error()
        return times, all_times

    def _unit_error(self) -> TcnetError:
        return UnsettledError(
            f"{self._path} does not say in which unit its onsets are, and they may not share that "
            f"of the spikes. Pass {option('onsets_unit', 's')} or the like, or name it in a header "
            "such as onset_s.",
            onsets_unit="s",
        )


def _on_clock_of_series(onsets: np.ndarray, start: float) -> np.ndarray:
    """Onsets counted from the start of a series, which began at `start` on the session's clock."""
    if np.nanmin(onsets, initial=np.inf) >= start:
        warn("The onsets were counted from the start of the session.")
        return onsets - start
    warn(f"The onsets were counted from the start of the series, at {start:.12g} s.")
    return onsets


def _tell_late_onsets(onsets: np.ndarray, last_spike: float) -> None:
    if late := (onsets > last_spike).sum():
        warn(
            f"{late} onset(s) come after the last spike of any cell, and count as silent "
            "trials. If the recording had ended, remove them."
        )
