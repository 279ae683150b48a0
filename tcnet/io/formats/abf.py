"""Axon Binary Format, which pCLAMP writes. Neo reads it."""

from functools import partial

from tcnet.io.file_format import Format
from tcnet.io.formats import neo_readers

FORMAT = Format(
    "ABF",
    read_spikes=partial(neo_readers.read_spikes, suffix=".abf"),
    open_sweeps=partial(neo_readers.open_sweeps, suffix=".abf"),
    suffixes=(".abf",),
    magic=(b"ABF ", b"ABF2"),
)
