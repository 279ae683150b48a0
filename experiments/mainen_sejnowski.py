"""Is a cell more reliable under a frozen fluctuating current than under a constant step?

Mainen & Sejnowski 1995 found so in cortical slices, with noise filtered by an alpha function of
3 ms. Here three model cells get a step, and then the same mean plus frozen noise of growing
size. Each also has noise of its own, different on every trial. The amplitudes are our choice.

An unscored lead-in lets the trials drift apart first, and gives the step a control.
"""

import warnings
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
        tcnet.load_model("hodgkin_huxley").with_noise("0.5 uA/cm2"),
        "µA/cm²",
        10,
        [1, 2, 4, 8],
    ),
    "thalamocortical": (tcnet.load_model("thalamocortical"), "µA/cm²", 4, [4, 8, 16, 32]),
    "gif": (tcnet.load_model("gif").with_noise("20 pA"), "pA", 400, [25, 50, 100, 200]),
}

figure = new_figure(15, 8)
scores, differences = [], []
for (name, (cell, unit, mean, sigmas)), axes in zip(
    CELLS.items(), figure.subplots(3, 3, width_ratios=[3, 3, 2]), strict=True
):
    stimuli = {0: tcnet.Step(f"{mean} {unit}")} | {
        sigma: tcnet.FilteredNoise(f"{mean} {unit}", f"{sigma} {unit}", "3 ms", filter="alpha")
        for sigma in sigmas
    }
    options = {"trials": TRIALS, "duration": f"{DURATION_S} s", "lead_in": "2 s", "input_seed": 1}
    runs = [
        tcnet.simulate(cell, stimulus, seed=seed, control=True, **options)
        for seed, stimulus in enumerate(stimuli.values())
    ]
    results = [tcnet.reliability(run, [*MEASURES, "mainen_precision"]) for run in runs]
    for sigma, result in zip(stimuli, results, strict=True):
        run = [name, mean, sigma, unit, result.spikes / TRIALS / DURATION_S]
        scores += [
            [*run, key, s.unit, s.value, *s.ci, s.control, s.driven] for key, s in result.items()
        ]

    for ax, place, title in (axes[0], 0, "step"), (axes[1], -1, f"noise of {sigmas[-1]} {unit}"):
        title = f"{name}, {title}: mainen {results[place]['mainen'].value:.2f}"
        plot_raster(runs[place].spiketrains, ax).set_title(title, fontsize="medium")
    # Regular firing scores high by chance, so the driven scores are the ones to compare.
    for measure, colour, marker in zip(MEASURES, COLOURS, "osv^", strict=False):
        curve = [result[measure].driven for result in results]
        axes[2].plot(list(stimuli), curve, marker=marker, color=colour, label=measure)
    axes[2].set(xlabel=f"SD of the frozen noise ({unit})", ylabel="Driven score", ylim=(-0.15, 1))
    for kind in "raw", "driven":
        # The claim is about raw scores, so the advice to compare driven ones is not needed.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*shared start", tcnet.TcnetWarning)
            comparison = tcnet.compare(runs[-1], runs[0], MEASURES, driven=kind == "driven")
        differences += [
            [name, kind, key, d.difference, *d.ci, d.p_value] for key, d in comparison.items()
        ]
        print(f"\n{name}: the largest noise (a) against the step (b), {kind}\n{comparison}")

figure.legend(handles=axes[2].lines, loc="outside upper right", ncols=4, frameon=False)
save_figure(figure, OUT / "mainen_sejnowski.png")
header = ["cell", "mean", "sigma", "current_unit", "rate_hz", "measure", "unit", "value"]
write_csv(OUT / "scores.csv", [*header, "ci_low", "ci_high", "control", "driven"], scores)
header = ["cell", "score", "measure", "noise_minus_step", "ci_low", "ci_high", "p_value"]
write_csv(OUT / "differences.csv", header, differences)
print(f"Wrote {OUT}")
