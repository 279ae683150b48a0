"""Is a cell more reliable under a frozen fluctuating current than under a constant step?

Mainen & Sejnowski 1995 found so in cortical slices, with noise filtered by an alpha function of
3 ms. Here three model cells get a step, and then the same mean plus frozen noise of growing
size. Each also has noise of its own, different on every trial. The amplitudes are our choice.
"""

from pathlib import Path

import tcnet
from tcnet.io import write_csv
from tcnet.plots import COLOURS, new_figure, plot_raster, save_figure

OUT = Path("results/mainen_sejnowski")
TRIALS, DURATION_S = 25, 1
MEASURES = ["mainen", "schreiber", "spike_sync", "isi_reliability"]
# Each cell, the unit of its currents, the mean current, and the sizes of the fluctuations.
# The thalamocortical cell's own noise scales every current by 20 %, so it needs large ones.
CELLS = {
    "hodgkin_huxley": (
        tcnet.load_model("hodgkin_huxley").with_noise("0.5 uA/cm2"), "µA/cm²", 10, [1, 2, 4, 8],
    ),
    "thalamocortical": (tcnet.load_model("thalamocortical"), "µA/cm²", 4, [4, 8, 16, 32]),
    "gif": (tcnet.load_model("gif").with_noise("20 pA"), "pA", 400, [25, 50, 100, 200]),
}  # fmt: skip

figure = new_figure(15, 8)
scores, differences = [], []
for (name, (cell, unit, mean, sigmas)), axes in zip(
    CELLS.items(), figure.subplots(3, 3, width_ratios=[3, 3, 2]), strict=True
):
    stimuli = {0: tcnet.Step(f"{mean} {unit}")} | {
        sigma: tcnet.FilteredNoise(f"{mean} {unit}", f"{sigma} {unit}", "3 ms", filter="alpha")
        for sigma in sigmas
    }
    options = {"trials": TRIALS, "duration": f"{DURATION_S} s", "input_seed": 1}
    trains = [
        tcnet.simulate(cell, stimulus, seed=seed, **options).spiketrains
        for seed, stimulus in enumerate(stimuli.values())
    ]
    results = [tcnet.reliability(each, [*MEASURES, "mainen_precision"]) for each in trains]
    for sigma, result in zip(stimuli, results, strict=True):
        run = [name, mean, sigma, unit, result.spikes / TRIALS / DURATION_S]
        scores += [
            [*run, key, s.unit, s.value, *s.ci, s.chance, s.corrected] for key, s in result.items()
        ]

    for ax, place, title in (axes[0], 0, "step"), (axes[1], -1, f"noise of {sigmas[-1]} {unit}"):
        title = f"{name}, {title}: mainen {results[place]['mainen'].value:.2f}"
        plot_raster(trains[place], ax).set_title(title, fontsize="medium")
    # Regular firing scores high by chance, so the corrected scores are the ones to compare.
    for measure, colour, marker in zip(MEASURES, COLOURS, "osv^", strict=False):
        curve = [result[measure].corrected for result in results]
        axes[2].plot(list(stimuli), curve, marker=marker, color=colour, label=measure)
    axes[2].set(xlabel=f"SD of the frozen noise ({unit})", ylabel="Corrected score", ylim=(0, 1))
    comparison = tcnet.compare(trains[-1], trains[0], MEASURES)
    differences += [[name, key, d.difference, *d.ci, d.p_value] for key, d in comparison.items()]
    print(f"\n{name}: the largest noise (a) against the step (b)\n{comparison}")

figure.legend(handles=axes[2].lines, loc="outside upper right", ncols=4, frameon=False)
save_figure(figure, OUT / "mainen_sejnowski.png")
header = ["cell", "mean", "sigma", "current_unit", "rate_hz", "measure", "unit", "value"]
write_csv(OUT / "scores.csv", [*header, "ci_low", "ci_high", "chance", "corrected"], scores)
header = ["cell", "measure", "noise_minus_step", "ci_low", "ci_high", "p_value"]
write_csv(OUT / "differences.csv", header, differences)
print(f"Wrote {OUT}")
