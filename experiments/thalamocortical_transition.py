"""Does raising g_A, g_L or g_T move the cell from type 2 through 1 to 2*, and then to bursts?

Each is raised alone in the cell with only its sodium, delayed rectifier and leak currents.
"""

import numpy as np

import tcnet
from tcnet.io import write_csv
from tcnet.plots import new_figure, plot_fi_curves, save_figure

OUT = "results/thalamocortical_transition"
RAISED = {
    "g_A": [0, 2.5, 5, 10, 20, 40, 80],
    "g_L": [0.005, 0.02, 0.05, 0.1, 0.3],
    "g_T": [0.1, 1, 3],
}
# Conductances in mS/cm², and the currents of the f-I curve in µA/cm².
SHOWN = [
    ({"g_A": 5}, "-1.6:-1.2"),
    ({"g_A": 20}, "-1:-0.4"),
    ({"g_A": 80}, "4.5:5.3"),
    ({"g_T": 3}, "-3.5:-1"),
    ({"g_L": 0.3}, "-10:0"),
    ({"g_L": 0.3, "g_KCa": 1.5}, "-2.5:0"),
]
minimal = tcnet.load_model("thalamocortical", g_L="0 mS/cm2", g_KCa="0 mS/cm2")


def with_conductances(values):
    return minimal.replace(**{name: f"{value} mS/cm2" for name, value in values.items()})


rows = []
for name, values in RAISED.items():
    for value in values:
        cell = tcnet.analysis.excitability(with_conductances({name: value}))
        width = np.ptp(cell.bistable_range or 0)
        rows.append(
            [
                name,
                value,
                cell.type,
                cell.onset_current,
                cell.onset_rate_hz,
                float(width),
                cell.rest_lost_by,
            ]
        )
header = ["raised", "mS_cm2", "type", "onset_uA_cm2", "onset_rate_hz", "bistable_width_uA_cm2"]
write_csv(f"{OUT}/types.csv", [*header, "rest_lost_by"], rows)
types = {(name, value): f": type {kind}" for name, value, kind, *_ in rows}

figure, rows = new_figure(13, 8), []
for (values, currents), ax in zip(SHOWN, figure.subplots(2, 3).flat, strict=True):
    curves = tcnet.analysis.fi_curves(with_conductances(values), currents)
    label = " and ".join(f"{name} = {value}" for name, value in values.items())
    kind = types[next(iter(values.items()))] if len(values) == 1 else ""
    plot_fi_curves(curves, ax).set_title(f"{label} mS/cm²{kind}")
    patterns = curves.up.pattern + curves.down.pattern
    rows.append([label, patterns.count("tonic"), patterns.count("bursting")])
write_csv(f"{OUT}/patterns.csv", ["cell", "tonic_steps", "bursting_steps"], rows)
save_figure(figure, f"{OUT}/figure.png")

# The classic bistable cell, as a check of the method.
axon = tcnet.analysis.excitability("hodgkin_huxley")
write_csv(f"{OUT}/hodgkin_huxley.csv", ["bistable_from", "bistable_to"], [axon.bistable_range])
