"""The command waveforms of an ABF file, rebuilt from the epochs of its protocol.

Neo reads the header. Its own `read_raw_protocol` draws every epoch as a step, also on outputs that
are switched off, and knows only version 2.
"""

import struct
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from tcnet.io.current_clamp import UnknownCommandError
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


class Command(NamedTuple):
    """One analog output that plays a waveform. `obstacle` says why it cannot be rebuilt."""

    name: str
    unit: str
    holding: float
    keeps_last_level: bool
    epochs: list[_Epoch]
    obstacle: str

    def waveform(self, sweep: int, samples: int) -> np.ndarray:
        if self.obstacle:
            raise UnknownCommandError(self.obstacle)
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


def commands(path: Path, header: Mapping[str, Any]) -> list[Command]:
    """The outputs that play a waveform."""
    if header.get("protocol", header)["nOperationMode"] != _EPISODIC:
        return []
    return _of_version_2(header) if "protocol" in header else _of_version_1(path, header)


def _of_version_2(header: Mapping[str, Any]) -> list[Command]:
    varies = header["sections"]["UserListSection"]["llNumEntries"] or header["protocol"].get(
        "nAlternateDACOutputState"
    )
    fields = (
        "nEpochType",
        "fEpochInitLevel",
        "fEpochLevelInc",
        "lEpochInitDuration",
        "lEpochDurationInc",
        "lEpochPulsePeriod",
        "lEpochPulseWidth",
    )
    found = []
    for output in header["listDACInfo"]:
        table = header["dictEpochInfoPerDAC"].get(output["nDACNum"], {})
        epochs = [_Epoch(*(table[number][field] for field in fields)) for number in sorted(table)]
        if output["nWaveformEnable"] and output["nWaveformSource"]:
            found.append(
                _command(
                    output["DACChNames"],
                    output["DACChUnits"],
                    output["fDACHoldingLevel"],
                    output["nInterEpisodeLevel"],
                    epochs,
                    output["nWaveformSource"],
                    bool(varies),
                )
            )
    return found


def _of_version_1(path: Path, header: Mapping[str, Any]) -> list[Command]:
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
            source, varies = source * (active == n), False
            table = [
                read("10h", 1444),
                read("10f", 1464),
                read("10f", 1504),
                read("10h", 1544),
                read("10h", 1564),
            ]
        if source:
            epochs = [_Epoch(*values) for values in zip(*table, strict=True)]
            found.append(_command(names[n], units[n], holding[n], keeps, epochs, source, varies))
    return found


def _command(
    name: bytes,
    unit: bytes,
    holding: float,
    keeps: int,
    epochs: list[_Epoch],
    source: int,
    varies: bool,
) -> Command:
    epochs, obstacle = [epoch for epoch in epochs if epoch.kind], ""
    if source != _FROM_EPOCHS:
        obstacle = "Its command was played from a stimulus file, which the ABF file does not hold."
    elif varies:
        obstacle = "Its command follows a user list or alternates between outputs."
    elif any(
        e.kind not in (_STEP, _RAMP) and not (e.kind == _PULSES and e.period > 0) for e in epochs
    ):
        obstacle = "Its command has epochs other than steps, ramps and pulse trains."
    texts = (text.decode("latin-1").strip("\0 ") for text in (name, unit))
    return Command(next(texts), next(texts), holding, bool(keeps), epochs, obstacle)


def protocol_name(header: Mapping[str, Any]) -> str:
    path = as_text(header.get("sProtocolPath")).strip("\0 ")
    return PureWindowsPath(path).stem if path.casefold().endswith(".pro") else ""
