"""Two claims of Puigvert Angulo 2022 on where the thalamocortical cell is tonic and reliable.

The first names two regimes, which we fill with cells. The second says that the input rate, g_syn
and I_app decide the behaviour. We fix those three at eight settings, and vary the other
conductances at each. Where the study leaves a range open, its end is our choice.
"""

from itertools import product

import numpy as np
from _size import size

import tcnet
from tcnet.io import write_csv
from tcnet.plots import BLUE, GREY, ORANGE, new_figure, save_figure

OUT = "results/thalamocortical_regimes"
CELLS, TRIALS = size(64, short=8), size(30, short=4)
MEASURES = {
    "isi_reliability": "ISI reliability, raw",
    "isi_reliability_driven": "ISI reliability, driven",
}


def conductance(low, high, log=False):
    return tcnet.Range(f"{low} mS/cm2", f"{high} mS/cm2", log=log)


STRONG_INPUT = {
    "g_syn": conductance(1.5, 3),
    "I_app": tcnet.Range("0 uA/cm2", "1 uA/cm2"),
    "input.rate": tcnet.Range("70 Hz", "100 Hz"),
}
REGIMES = {
    "first": {"g_L": conductance(0, 0.45), "g_A": conductance(0, 0.5)},
    "second": {
        "g_L": conductance(0.1, 0.5),
        "g_T": conductance(0.1, 0.5),
        "g_A": conductance(0.5, 20, log=True),
    },
}
SETTINGS = {
    "input.rate": ["10 Hz", "100 Hz"],
    "g_syn": ["0.01 mS/cm2", "3 mS/cm2"],
    "I_app": ["-1 uA/cm2", "1 uA/cm2"],
}
OTHERS = {
    "g_L": conductance(0, 0.7),
    "g_T": conductance(0, 2),
    "g_A": conductance(0, 20),
    "g_H": conductance(0, 0.1),
    "g_KCa": conductance(0, 3),
}


def sample(name, vary):
    return tcnet.sweep(
        "thalamocortical",
        tcnet.FrozenPoisson("70 Hz", dead_time="5 ms"),
        vary=vary,
        sobol=CELLS,
        trials=TRIALS,
        duration="5 s",
        seed=1,
        measures=[*MEASURES, "firing_pattern"],
        out=f"{OUT}/{name}",
        overwrite=True,
    ).dataset


def is_pattern(data, name):
    return data.firing_pattern.values == data.firing_pattern.attrs["categories"].index(name)


def draw(axes, data, x):
    for ax, (measure, label) in zip(axes, MEASURES.items(), strict=True):
        for pattern, colour, marker in ("tonic", BLUE, "o"), ("bursting", ORANGE, "^"):
            kept = is_pattern(data, pattern)
            ax.plot(x[kept], data[measure].values[kept], marker, c=colour, ms=3, label=pattern)
        ax.set(ylabel=label, ylim=(-0.1, 1))


figure = new_figure(14, 7)
panels = figure.subplots(len(MEASURES), 3, width_ratios=[1, 1, 2], squeeze=False).T
for (name, ranges), axes in zip(REGIMES.items(), panels, strict=False):
    data = sample(name, STRONG_INPUT | ranges)
    draw(axes, data, data.g_L.values)
    axes[0].axhline(0.85, color=GREY, ls="--", label="reliable above")
    axes[0].set_title(f"The {name} regime")
    for ax in axes:
        ax.set_xlabel("g_L (mS/cm²)")

data = sample("others", SETTINGS | OTHERS).transpose(*SETTINGS, "sample")
settings = list(product(*(data[name].values for name in SETTINGS)))
patterns = ["silent", "tonic", "bursting"]
shares = np.column_stack([is_pattern(data, name).mean(-1).ravel() for name in patterns])
header = ["input_hz", "g_syn_mS_cm2", "I_app_uA_cm2", *patterns, "share_in_commonest_pattern"]
write_csv(f"{OUT}/settings.csv", header, np.column_stack([settings, shares, shares.max(1)]))
explained = [
    [name, float(1 - ((data[name] - data[name].mean("sample")).var() / data[name].var()))]
    for name in MEASURES
]
write_csv(f"{OUT}/explained.csv", ["measure", "share_of_variance"], explained)

places = np.arange(len(settings))[:, None] + np.linspace(-0.3, 0.3, CELLS)
draw(panels[2], data, places.reshape(data.rate_hz.shape))
panels[2, 0].set_title("The other conductances varied, at each of eight settings")
for ax in panels[2]:
    ax.set_xticks(range(len(settings)), ["{:g}\n{:g}\n{:g}".format(*each) for each in settings])
    ax.set_xlabel("Input rate (Hz), g_syn (mS/cm²) and I_app (µA/cm²)")
panels[0, 0].legend(loc="lower left")
save_figure(figure, f"{OUT}/figure.png")
