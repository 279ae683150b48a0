"""Axon Binary Format, which pCLAMP writes. Neo reads the samples and the header."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, warn
from tcnet.io.checks import check_trials, parsing
from tcnet.io.file_format import Channel, Content, Format, Request
from tcnet.io.formats import neo_readers
from tcnet.io.formats.abf_command import commands, protocol_name
from tcnet.io.labels import as_text
from tcnet.units import parse_unit

# The modes of acquisition in which all sweeps are equally long.
_FIXED_LENGTH = (2, 4, 5)


def _read_spikes(path: Path, request: Request) -> Content:
    if request.onsets:
        return neo_readers.read_spikes(path, request, ".abf")
    with parsing("a recording"):
        return request.memory.once("sweeps", lambda: _sweeps(path))


@contextmanager
def _open_sweeps(path: Path) -> Iterator[list[list[Channel]]]:
    yield _sweeps(path)


def _sweeps(path: Path) -> list[list[Channel]]:
    """The channels of each sweep: those that were recorded, and then the commands."""
    from neo.rawio.axonrawio import parse_axon_soup

    with neo_readers.open_sweeps(path, ".abf") as sweeps:
        header = parse_axon_soup(str(path))
    count = header["lActualEpisodes"]
    # Without a table of where its sweeps begin, Neo reads a file as one.
    if (
        len(sweeps) == 1 < count
        and header.get("protocol", header)["nOperationMode"] in _FIXED_LENGTH
    ):
        sweeps = _in_equal_parts(sweeps[0], count)
    labels = {"protocol": name} if (name := protocol_name(header)) else {}
    sweeps = [[channel._replace(labels=labels) for channel in sweep] for sweep in sweeps]
    for command in commands(path, header):
        with suppress(TcnetError):  # An output in some other unit drives no cell.
            unit = parse_unit(command.unit)
            for number, sweep in enumerate(sweeps):
                rate, samples = sweep[0].rate, sweep[0].samples
                load = partial(command.waveform, number, samples)
                sweep.append(
                    Channel(command.name, unit, rate, samples, load, labels, is_command=True)
                )
    comments = [as_text(tag["sComment"]).strip("\0 ") for tag in header["listTag"]]
    if len(sweeps) > 1 and any(comments):
        warn(
            f"The recording is tagged {', '.join(map(repr, list(filter(None, comments))[:4]))}. If "
            "the conditions changed there, choose the sweeps of one."
        )
    return sweeps


def _in_equal_parts(channels: list[Channel], count: int) -> list[list[Channel]]:
    """One long sweep as `count` sweeps. Each channel is still loaded only once."""
    check_trials(count)
    length, rest = divmod(channels[0].samples, count)
    if rest:
        raise TcnetError(
            f"Its {channels[0].samples} samples do not make {count} equal sweeps, so it is "
            "truncated or damaged. Copy or export it again."
        )
    wholes = [cache(channel.load) for channel in channels]

    def part(whole: int, number: int) -> np.ndarray:
        return wholes[whole]()[number * length : (number + 1) * length]

    return [
        [
            one._replace(samples=length, load=partial(part, n, number))
            for n, one in enumerate(channels)
        ]
        for number in range(count)
    ]


FORMAT = Format(
    "ABF",
    read_spikes=_read_spikes,
    open_sweeps=_open_sweeps,
    suffixes=(".abf",),
    magic=(b"ABF ", b"ABF2"),
)
