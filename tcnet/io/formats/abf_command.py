"""The command waveforms of an ABF file, rebuilt from the epochs of its protocol.

Neo reads the header. Its own `read_raw_protocol` draws every epoch as a step, also on outputs that
are switched off, and knows only version 2.
"""

import struct
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from tcnet.io.current_clamp import StimulusFileError, UnknownCommandError
from tcnet.io.labels import as_text

_EPISODIC, _FROM_EPOCHS = 5, 1
_STEP, _RAMP, _PULSES = 1, 2, 3
# Clampex holds the output for this share of a sweep before the waveform begins.
_HELD_SHARE = 64


class _Epoch(NamedTuple):
    """Levels are in the output's unit and lengths in samples. Increments are for each sweep."""

    kind: int
    level: float
    level_increment: float
    length: int
    length_increment: int
    period: int = 0
    width: int = 0

    @property
    def can_be_drawn(self) -> bool:
        return self.kind in (_STEP, _RAMP) or (self.kind == _PULSES and self.period > 0)


class Command(NamedTuple):
    """One analog output that plays a waveform."""

    name: str
    unit: str
    holding: float
    keeps_last_level: bool
    epochs: list[_Epoch]
    plays_a_file: bool = False
    # Whether a user list, or alternation between outputs, changes it from sweep to sweep.
    varies: bool = False

    def waveform(self, sweep: int, samples: int) -> np.ndarray:
        """The output at each sample of a sweep, in its own unit."""
        self._check_is_known()
        level, position = self.holding, samples // _HELD_SHARE
        if self.keeps_last_level and sweep and self.epochs:
            level = self.epochs[-1].level + (sweep - 1) * self.epochs[-1].level_increment
        values = np.full(samples, level, float)
        for epoch in self.epochs:
            length = max(0, epoch.length + sweep * epoch.length_increment)
            before, level = level, epoch.level + sweep * epoch.level_increment
            part = values[position : position + length]
            steps = np.arange(len(part))
            if epoch.kind == _RAMP:
                part[:] = before + (level - before) * steps / max(length - 1, 1)
            elif epoch.kind == _PULSES:
                part[:] = np.where(steps % epoch.period < epoch.width, level, before)
            else:
                part[:] = level
            position += length
        values[position:] = level if self.keeps_last_level else self.holding
        return values

    def _check_is_known(self) -> None:
        if self.plays_a_file:
            raise StimulusFileError(
                "Its command was played from a stimulus file, which the ABF file does not hold."
            )
        if self.varies:
            raise UnknownCommandError(
                "Its command follows a user list or alternates between outputs."
            )
        if not all(epoch.can_be_drawn for epoch in self.epochs):
            raise UnknownCommandError(
                "Its command has epochs other than steps, ramps and pulse trains."
            )


def commands(path: Path, header: Mapping[str, Any]) -> list[Command]:
    """The outputs that play a waveform."""
    if header.get("protocol", header)["nOperationMode"] != _EPISODIC:
        return []
    return _of_version_2(header) if "protocol" in header else _of_version_1(path, header)


def _of_version_2(header: Mapping[str, Any]) -> list[Command]:
    """The outputs, from the tables that Neo has read."""
    has_user_list = header["sections"]["UserListSection"]["llNumEntries"]
    alternates = header["protocol"].get("nAlternateDACOutputState")
    found = []
    for output in header["listDACInfo"]:
        table = header["dictEpochInfoPerDAC"].get(output["nDACNum"], {})
        epochs = [_epoch_of_version_2(table[number]) for number in sorted(table)]
        if output["nWaveformEnable"] and output["nWaveformSource"]:
            command = Command(
                name=_text(output["DACChNames"]),
                unit=_text(output["DACChUnits"]),
                holding=output["fDACHoldingLevel"],
                keeps_last_level=bool(output["nInterEpisodeLevel"]),
                epochs=[epoch for epoch in epochs if epoch.kind],
                plays_a_file=output["nWaveformSource"] != _FROM_EPOCHS,
                varies=bool(has_user_list or alternates),
            )
            found.append(command)
    return found


def _epoch_of_version_2(row: Mapping[str, Any]) -> _Epoch:
    return _Epoch(
        kind=row["nEpochType"],
        level=row["fEpochInitLevel"],
        level_increment=row["fEpochLevelInc"],
        length=row["lEpochInitDuration"],
        length_increment=row["lEpochDurationInc"],
        period=row["lEpochPulsePeriod"],
        width=row["lEpochPulseWidth"],
    )


def _of_version_1(path: Path, header: Mapping[str, Any]) -> list[Command]:
    """The outputs, from the header's own bytes. Each table has the first fields of `_Epoch`."""
    with path.open("rb") as file:
        head = file.read(min(6144, 512 * header["lDataSectionPtr"])).ljust(6144, b"\0")

    def read(layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{layout}", head, offset)

    names, units, holding = read("10s" * 4, 1306), read("8s" * 4, 1346), read("4f", 1394)
    found = []
    for n in range(2):
        if header["fFileVersionNumber"] >= 1.6:
            source = read("2h", 2296)[n] and read("2h", 2300)[n]
            keeps, varies = read("2h", 2304)[n], any(read("4h", 3360))
            table = [
                read("20h", 2308),
                read("20f", 2348),
                read("20f", 2428),
                read("20i", 2508),
                read("20i", 2588),
            ]
            table = [column[10 * n : 10 * n + 10] for column in table]
        else:
            source, active, keeps = read("3h", 1438)
            source, varies = (source if active == n else 0), False
            table = [
                read("10h", 1444),
                read("10f", 1464),
                read("10f", 1504),
                read("10h", 1544),
                read("10h", 1564),
            ]
        if source:
            epochs = [_Epoch(*values) for values in zip(*table, strict=True)]
            command = Command(
                name=_text(names[n]),
                unit=_text(units[n]),
                holding=holding[n],
                keeps_last_level=bool(keeps),
                epochs=[epoch for epoch in epochs if epoch.kind],
                plays_a_file=source != _FROM_EPOCHS,
                varies=varies,
            )
            found.append(command)
    return found


def _text(stored: bytes) -> str:
    return stored.decode("latin-1").strip("\0 ")


def protocol_name(header: Mapping[str, Any]) -> str:
    """The name of the protocol that the file was recorded with, or "" if it had none."""
    path = as_text(header.get("sProtocolPath")).strip("\0 ")
    return PureWindowsPath(path).stem if path.casefold().endswith(".pro") else ""
