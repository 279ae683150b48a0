"""The synapse of García Medina 2019: calcium, three phase planes and the binary index."""

import numpy as np
from brian2 import Hz, ms

import tcnet
from tcnet import analysis
from tcnet.io import write_csv
from tcnet.plots import BLACK, BLUE, new_figure, plot_phase_plane, plot_signal, save_figure

OUT = "results/plasticity_analysis"
synapse, train = tcnet.load_model("stp"), tcnet.PeriodicTrain("20 Hz")

figure = new_figure(13, 9)
axes = figure.subplots(2, 3).flat
peaks = analysis.pulse_peaks(synapse, "c", "20 Hz", pulses=10)
run = tcnet.simulate(synapse, train, duration="500 ms", record="c", record_dt="0.025 ms")
calcium = run.signals("c")[0].rescale("uM")
plot_signal(calcium, ax := next(axes), color=BLUE, lw=1, label="simulated")
ax.plot(50 * np.arange(10), peaks, "o", color=BLACK, fillstyle="none", label="closed form")
ax.set(title="Calcium at 20 Hz", ylabel="c (µM)", ylim=(0, 16))
ax.legend(ncols=2)
simulated = calcium.magnitude.reshape(10, -1).max(axis=1)
rows = zip(range(10), peaks, simulated, strict=True)
write_csv(f"{OUT}/calcium.csv", ["pulse", "closed_form_uM", "simulated_uM"], rows)

# Calcium is held where r settles at 0.2, so that h·r is 0.004/ms.
degenerate = synapse.replace(tau_r="50 ms", tau_q="62.5 ms")
PLANES = {
    "c-r, forced": (synapse, {"c": "-1:30", "r": "-0.005:0.15"}, {}),
    "c-q, forced, r at its steady state": (synapse, {"c": "-1:30", "q": "0.93:1.005"}, {}),
    "q-r, c fixed": (synapse, {"q": "0.6:1", "r": "0:0.5"}, {"c": "25 uM"}),
    "q-r, degenerate": (degenerate, {"q": "0.6:1", "r": "0:0.5"}, {"c": "25 uM"}),
}
rows = []
for title, (model, ranges, hold) in PLANES.items():
    plane = analysis.phase_plane(model, ranges, hold=hold)
    x, y = plane.x[[20, 120, 20, 120]], plane.y[[20, 20, -20, -20]]
    paths = [
        plane.trajectory((f"{a}", f"{b}"), "1 s", None if hold else train)
        for a, b in zip(x, y, strict=True)
    ]
    plot_phase_plane(plane, next(axes), paths).set_title(title)
    ends = np.array([(path.x[-1], path.y[-1]) for path in paths])
    spread = (np.ptp(ends, axis=0) / [np.ptp(x), np.ptp(y)]).max()
    rows += [[title, p.kind, *p.eigenvalues.real, spread] for p in plane.equilibria]
header = ["plane", "kind", "eigenvalue_1_per_ms", "eigenvalue_2_per_ms", "final_spread_of_starts"]
write_csv(f"{OUT}/planes.csv", header, rows)
next(axes).remove()
save_figure(figure, f"{OUT}/planes.png")

AXES = {
    "tau_r": (np.array([2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 100, 150]), ms),
    "tau_q": (np.array([5, 10, 20, 40, 80, 150, 300]), ms),
    "rate": (np.array([5, 10, 20, 30, 40, 60, 80, 100]), Hz),
}
grid = analysis.plasticity_map(synapse, {name: x * unit for name, (x, unit) in AXES.items()})
index = np.vectorize(lambda result: result.index)(grid)
figure = new_figure(13, 4)
diagrams = [
    ("tau_r", "tau_q", index[:, :, 2], "20 Hz"),
    ("tau_r", "rate", index[:, 0], "tau_q = 5 ms"),
    ("tau_q", "rate", index[6], "tau_r = 20 ms"),
]
for ax, (x, y, values, title) in zip(figure.subplots(1, 3), diagrams, strict=True):
    mesh = ax.imshow(values.T, origin="lower", aspect="auto", vmin=0, vmax=1, cmap="cividis")
    for axis, name in [(ax.xaxis, x), (ax.yaxis, y)]:
        axis.set_ticks(range(len(AXES[name][0])), AXES[name][0], fontsize="small")
        axis.set_label_text(f"{name} ({AXES[name][1]})")
    ax.tick_params("x", rotation=90 if x == "tau_r" else 0)
    ax.set_title(title)
figure.colorbar(mesh, ax=figure.axes, label="Binary index (0 depresses, 1 facilitates)")
save_figure(figure, f"{OUT}/index.png")
fields = ["index", "kind", "paired_pulse_ratio", "steady_state_ratio"]
rows = [
    [*(x[k] for (x, _), k in zip(AXES.values(), place, strict=True))]
    + [getattr(result, field) for field in fields]
    for place, result in np.ndenumerate(grid)
]
write_csv(f"{OUT}/index.csv", ["tau_r_ms", "tau_q_ms", "rate_hz", *fields], rows)
