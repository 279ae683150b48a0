"""Spindles turn into spike-and-wave as cortical GABA_A falls, and that needs thalamic GABA_B."""

from itertools import pairwise

import numpy as np
import quantities as pq
from _thalamus import EPISODE_GAP, bursts
from elephant.spectral import welch_psd
from elephant.spike_train_synchrony import spike_contrast

import tcnet
from tcnet.io import write_csv
from tcnet.plots import BLUE, GREY, VERMILION, new_figure, plot_raster, save_figure

OUT = "results/loop_rhythms"
LAYERS = "PY", "IN", "TC", "RE"
# The share of cortical GABA_A that is left, and the total of thalamic GABA_B in nS.
CONDITIONS = [(1, 40), (0.5, 40), (0.25, 40), (0, 40), (0, 0)]
# An electrode 50 µm from the middle of a row of cells that lie 20 µm apart, in 230 Ω·cm.
UV_PER_NA = 2300 / (4 * np.pi) / np.hypot(50, 20 * (np.arange(100) - 50))


def rhythm(trains):
    """Bursts a second, spikes a burst, and the median silence between bursts in ms."""
    pairs = [pair for cell in map(bursts, trains) for pair in pairwise(cell)]
    periods, silences = np.transpose([(b[0] - a[0], b[0] - a[-1]) for a, b in pairs])
    sizes = [len(burst) for train in trains for burst in bursts(train)]
    return 1 / periods[periods < EPISODE_GAP].mean(), np.mean(sizes), 1e3 * np.median(silences)


def field_of(inward):
    return -inward.rescale("nA").magnitude @ UV_PER_NA


figure, rows = new_figure(13, 11), []
grid = figure.subplots(len(CONDITIONS), 3, width_ratios=(2, 2, 1), sharex="col")
for (kappa, gaba_b), (raster, trace, spectrum) in zip(CONDITIONS, grid, strict=True):
    values = {"IN_PY_gaba_a.g": f"{150 * kappa} nS", "RE_TC_gaba_b.g": f"{gaba_b} nS"}
    run = tcnet.simulate(
        "thalamocortical_loop",
        set=values,
        duration="3 s",
        record_dt="0.5 ms",
        record=["PY.I_input", "PY.v", "IN_PY_gaba_b.opened"],
    )
    # With no stimulus, a cell's input is its summed synaptic current.
    (inward,), (v,) = run.signals("I_input"), run.signals("v")
    field, times = field_of(inward), inward.times.rescale("ms").magnitude
    # Each terminal's share of the 30 nS goes to the cells about it, whose v is nearly the same.
    opened = run.signals("opened")[0].magnitude
    of_gaba_b = (30e-3 * opened * (v.rescale("mV").magnitude + 95)) @ UV_PER_NA
    episode = (times > 200) & (times < 1800)
    hertz, (power,) = welch_psd(field[None, episode], fs=2000, n_segments=1)
    band = (hertz >= 2) & (hertz <= 15)
    is_firing = run.population_rate("PY", bin="5 ms").magnitude.ravel().repeat(10) > 0
    wave = episode & ~is_firing & (field > 0)
    synchrony = spike_contrast(run.population("PY"), min_bin=5 * pq.ms)
    of_field = [
        hertz[band][power[band].argmax()],
        is_firing[field.argmin()],
        of_gaba_b[wave].sum() / field[wave].sum(),
        -field.min(),
        field[wave].max(),
        synchrony,
    ]
    rows += [[kappa, gaba_b, name, *rhythm(run.population(name)), *of_field] for name in LAYERS]
    title = f"{100 * kappa:g} % of cortical GABA_A"
    if not gaba_b:
        title += ", no thalamic GABA_B"
    plot_raster(run.population("PY"), raster).set(ylabel="PY cell", title=title, xlim=(0, 2500))
    trace.axhline(0, color=GREY, lw=0.5)
    trace.plot(times, field, color=BLUE, lw=0.7, label="All synapses")
    trace.plot(times, of_gaba_b, color=VERMILION, lw=1, ls="--", label="Cortical GABA_B")
    trace.set(xlabel="Time (ms)", ylabel="Field (µV)", xlim=(0, 2500))
    spectrum.plot(hertz[hertz < 20], power[hertz < 20], color=BLUE)
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    if gaba_b:
        for ax in raster, trace, spectrum:
            ax.set_xlabel("")
grid[0, 1].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
save_figure(figure, f"{OUT}/figure.png")
header = ["kappa", "thalamic_gaba_b_nS", "layer", "burst_hz", "spikes_per_burst", "silence_ms"]
header += ["field_peak_hz", "fires_at_field_spike", "gaba_b_share_of_wave"]
header += ["spike_uV", "wave_uV", "PY_spike_contrast"]
write_csv(f"{OUT}/rhythms.csv", header, rows)
