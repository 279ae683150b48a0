"""The two reliability maps of Puigvert Angulo 2022, at 30 trials of 5 s a point.

The study does not state g_L for its second map, so that one is made for three values.
"""

from _size import size

import tcnet
from tcnet.plots import new_figure, save_figure

OUT = "results/thalamocortical_maps"
TRIALS = size(30, short=4)
PANELS = {
    "isi_reliability": ("ISI reliability, raw", 0.4, 1),
    "isi_reliability_driven": ("ISI reliability, driven", 0, 0.7),
    "schreiber_driven": ("Schreiber reliability, driven", 0, 0.7),
    "rate_hz": ("Rate (Hz)", 0, 40),
}
G_SYN = tcnet.Range("0.01 mS/cm2", "3.01 mS/cm2", 16)


def reliability_map(name, cell, vary):
    return tcnet.sweep(
        cell,
        tcnet.FrozenPoisson("70 Hz", dead_time="5 ms"),
        vary=vary | {"g_syn": G_SYN},
        out=f"{OUT}/{name}",
        trials=TRIALS,
        duration="5 s",
        seed=1,
        overwrite=True,
        measures=[*list(PANELS)[:3], "isi_correlation", "mainen", "firing_pattern"],
    ).dataset


cell = tcnet.load_model("thalamocortical")
calcium = reliability_map(
    "calcium", cell.replace(I_app="-1 uA/cm2"), {"g_L": tcnet.Range("0 mS/cm2", "0.7 mS/cm2", 15)}
)
current = reliability_map(
    "current",
    cell,
    {
        "g_L": tcnet.Range("0 mS/cm2", "0.6 mS/cm2", 3),
        "I_app": tcnet.Range("-1 uA/cm2", "1 uA/cm2", 9),
    },
)

maps = [(calcium, "g_L", "g_L (mS/cm²)", "I_app = −1 µA/cm²")] + [
    (current.sel(g_L=g_L), "I_app", "I_app (µA/cm²)", f"g_L = {g_L:g} mS/cm²")
    for g_L in current.g_L.values
]
figure = new_figure(13, 10)
for row, (measure, (label, low, high)) in zip(figure.subplots(4, 4), PANELS.items(), strict=True):
    for ax, (data, name, axis, title) in zip(row, maps, strict=True):
        values = data[measure].transpose(name, "g_syn")
        mesh = ax.pcolormesh(data.g_syn, data[name], values, vmin=low, vmax=high)
        ax.set(xlabel="g_syn (mS/cm²)", ylabel=axis, title=title)
    figure.colorbar(mesh, ax=row, label=label, extend="both")
save_figure(figure, f"{OUT}/figure.png")
