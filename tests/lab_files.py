"""Synthetic recordings, and writers for the formats that no library of ours writes."""

import struct
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from tcnet import read_trials


def voltage(spikes_ms, duration_ms=300, rate_khz=5, rest=-65.0, height=95, noise=0.2, seed=0):
    """A trace in mV whose spikes peak at these times."""
    times = np.arange(round(duration_ms * rate_khz)) / rate_khz
    trace = rest + noise * np.random.default_rng(seed).normal(size=len(times))
    for spike in spikes_ms:
        trace = trace + height * np.exp(-0.5 * ((times - spike) / 0.3) ** 2)
    return trace


def step(size, samples=1500):
    return np.where(
        (np.arange(samples) > samples // 5) & (np.arange(samples) < 0.8 * samples), size, 0.0
    )


def times(path, **options):
    return [train.magnitude.round(6).tolist() for train in read_trials(path, **options)]


def peaks(path, **options):
    """The whole milliseconds at which the spikes of `voltage` peak."""
    return [np.ceil(train.magnitude).astype(int).tolist() for train in read_trials(path, **options)]


def write_rows(path, rows, header="", separator=","):
    lines = [separator.join(map(str, row)) for row in rows]
    if header:
        lines.insert(0, header)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_atf(path, signals, rate_khz=5):
    """`signals` maps (name, unit) to a row for each sweep."""
    columns = [
        (name, f"Trace #{n + 1} ({unit})", sweeps[n])
        for n in range(len(next(iter(signals.values()))))
        for (name, unit), sweeps in signals.items()
    ]
    names, titles, values = zip(*columns, strict=True)
    quoted = [
        "\t".join(f'"{cell}"' for cell in row)
        for row in (["Signals=", *names], ["Time (s)", *titles])
    ]
    header = "\n".join(["ATF\t1.0", f"2\t{len(names) + 1}", '"Comment=made up"', *quoted])
    table = np.column_stack([np.arange(len(values[0])) / rate_khz / 1e3, *values])
    np.savetxt(path, table, "%.7g", "\t", header=header, comments="")
    return path


def write_abf(path, sweeps, rate_khz=5, epochs=(), holding=0.0, source=1, keeps_last=False):
    """Version 1.83, in mV. An epoch is (kind, level, its increment, samples, their increment)."""
    sweeps, header = np.asarray(sweeps, float), bytearray(6144)

    def put(offset, layout, *values):
        struct.pack_into(f"<{layout}", header, offset, *values)

    put(0, "4sfhihi", b"ABF ", 1.83, 5, sweeps.size, 0, len(sweeps))
    put(20, "i", 20200102)
    put(40, "i", 12)
    put(120, "hf", 1, 1e3 / rate_khz)
    put(138, "i", sweeps.shape[1])
    put(244, "ffii", 10, 10, 32768, 32768)
    put(378, "32h", *range(16), 0, *[-1] * 15)
    put(442, "10s", b"Vm".ljust(10))
    put(602, "8s", b"mV".ljust(8))
    for offset, value in (730, 1), (922, 0.05), (1050, 1):
        put(offset, "16f", *[value] * 16)
    put(1306, "10s", b"Cmd".ljust(10))
    put(1346, "8s", b"pA".ljust(8))
    put(1394, "f", holding)
    put(2296, "6h", bool(epochs) or source == 2, 0, source, 0, keeps_last, 0)
    for n, epoch in enumerate(epochs):
        for (offset, layout), value in zip(
            [(2308, "h"), (2348, "f"), (2428, "f"), (2508, "i"), (2588, "i")], epoch, strict=True
        ):
            put(offset + n * struct.calcsize(layout), layout, value)
    path.write_bytes(header + np.round(sweeps * 32768 * 0.05 / 10).astype("<i2").tobytes())
    return path


def igor_wave(name, values, unit="", step=1.0, time_unit=""):
    """Version 5 of the binary wave, after WaveMetrics' Technical Note 003."""
    values = np.asarray(values, "<f8")
    header = bytearray(384)
    struct.pack_into("<hhi", header, 0, 5, 0, 320 + values.nbytes)
    struct.pack_into("<ih", header, 64 + 12, values.size, 4)
    struct.pack_into("<h32s", header, 64 + 26, 1, name.encode())
    struct.pack_into("<4i4d", header, 64 + 68, *[*values.shape, 0, 0, 0][:4], step, 1, 1, 1)
    struct.pack_into("<4s4s", header, 64 + 148, unit.encode(), time_unit.encode())
    struct.pack_into("<H", header, 2, -int(np.frombuffer(header, "<u2").sum()) % 65536)
    return bytes(header) + values.tobytes("F")


def write_pxp(path, waves):
    path.write_bytes(b"".join(struct.pack("<Hhi", 3, 0, len(wave)) + wave for wave in waves))
    return path


def write_mat_73(path, fill):
    """`fill` is given the open HDF5 file."""
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def write_phy(folder, trains_s, params="sample_rate = 30000.\n", groups=None):
    folder.mkdir(exist_ok=True)
    samples = np.round(np.concatenate(list(trains_s.values())) * 30_000).astype(np.uint64)
    clusters = np.repeat(list(trains_s), list(map(len, trains_s.values())))
    order = np.argsort(samples)
    np.save(folder / "spike_times.npy", samples[order, None])
    np.save(folder / "spike_clusters.npy", clusters[order].astype(np.int32))
    (folder / "params.py").write_text(params)
    if groups:
        write_rows(folder / "cluster_group.tsv", groups.items(), "cluster_id\tgroup", "\t")
    return folder


class Session:
    """An NWB file, which pynwb holds to the schema."""

    def __init__(self, path):
        self.pynwb, self.path = pytest.importorskip("pynwb"), path
        self.file = self.pynwb.NWBFile("test", "test", datetime.now(UTC))
        self._device = self.file.create_device("amplifier")

    def series(self, values, is_stimulus=False, electrode="left", **fields):
        file, icephys = self.file, self.pynwb.icephys
        if electrode not in file.icephys_electrodes:
            file.create_icephys_electrode(electrode, self._device, "")
        kind = icephys.CurrentClampStimulusSeries if is_stimulus else icephys.CurrentClampSeries
        if "timestamps" not in fields:
            fields = {"rate": 5e3, "starting_time": 0.0} | fields
        if "sweep_number" in fields:
            fields["sweep_number"] = np.uint32(fields["sweep_number"])
        made = kind(
            name=f"series{len(file.acquisition) + len(file.stimulus)}",
            data=values,
            gain=1.0,
            electrode=file.icephys_electrodes[electrode],
            conversion=1e-12 if is_stimulus else 1e-3,
            **fields,
        )
        (file.add_stimulus if is_stimulus else file.add_acquisition)(made)
        return made

    def save(self):
        with self.pynwb.NWBHDF5IO(self.path, "w") as writer:
            writer.write(self.file, cache_spec=False)
        return self.path
