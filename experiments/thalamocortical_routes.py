"""Is a bursting thalamocortical cell more reliable once it has been made tonic?

One bursting cell is made tonic by three routes. If the pattern decided reliability, they would all
end at about the same score. A fourth route only removes the input from the first one's tonic cell.

The cell's own noise scales its currents, so a route also changes the noise. All four are therefore
run again with a plain noise current in its place.
"""

import numpy as np
from _size import size
from scipy import stats

import tcnet
from tcnet.io import write_csv
from tcnet.plots import BLUE, ORANGE, new_figure, save_figure

OUT = "results/thalamocortical_routes"
SEEDS, TRIALS = size(5, short=2), size(30, short=4)
MEASURES = ["isi_reliability_driven", "schreiber_driven"]
BURSTING = tcnet.load_model(
    "thalamocortical", g_L="0.3 mS/cm2", g_syn="2 mS/cm2", I_app="-1 uA/cm2"
)
# Each parameter, the cell in which it is varied, its values and their unit.
ROUTES = {
    "g_L": (BURSTING, [0.3, 0.2, 0.15, 0.1, 0.05, 0], "mS/cm²"),
    "g_KCa": (BURSTING, [1.5, 1, 0.75, 0.5, 0.3, 0], "mS/cm²"),
    "I_app": (BURSTING, [-1, 5, 10, 15, 20], "µA/cm²"),
    "g_syn": (BURSTING.replace(g_L="0 mS/cm2"), [2, 1, 0.5, 0.2, 0.05, 0], "mS/cm²"),
}


def plain_noise(cell):
    """Its size leaves the bursting cell about as reliable as its own noise does."""
    return cell.replace(noise=0).with_noise("1.5 uA/cm2", tau="10 ms")


def follow_routes(folder, with_noise):
    figure, rows = new_figure(13, 6), []
    panels = figure.subplots(2, len(ROUTES), sharey="row", sharex="col").T
    for (name, (cell, values, unit)), axes in zip(ROUTES.items(), panels, strict=True):
        data = tcnet.sweep(
            with_noise(cell),
            tcnet.FrozenPoisson("70 Hz", dead_time="5 ms"),
            vary={name: [f"{value} {unit}" for value in values]},
            repeats=SEEDS,
            trials=TRIALS,
            duration="5 s",
            window="0.5s:5s",
            seed=1,
            measures=[*MEASURES, "firing_pattern"],
            out=f"{folder}/{name}",
            overwrite=True,
        ).dataset.transpose(name, "input_seed")
        commonest = stats.mode(data.firing_pattern.values, axis=1).mode.astype(int)
        patterns = np.array(data.firing_pattern.attrs["categories"])[commonest]
        x, columns = data[name].values, [data.rate_hz.values.mean(1)]
        for measure, ax in zip(MEASURES, axes, strict=True):
            mean = data[measure].values.mean(1)
            margin = stats.t.ppf(0.975, SEEDS - 1) * stats.sem(data[measure].values, axis=1)
            columns += [mean, margin]
            for pattern, colour, marker in ("tonic", BLUE, "o"), ("bursting", ORANGE, "^"):
                kept = patterns == pattern
                ax.errorbar(x[kept], mean[kept], margin[kept], fmt=marker, c=colour, label=pattern)
            ax.set_ylabel(f"Driven {measure.removesuffix('_driven')}")
        axes[0].set_title("At g_L = 0" if name == "g_syn" else "From the bursting cell")
        axes[1].set(xlabel=f"{name} ({unit})", xinverted=values[0] > values[-1])
        rows += [[name, *row] for row in zip(x, patterns, *columns, strict=True)]
    panels[0, 0].legend()
    save_figure(figure, f"{folder}/figure.png")
    scores = [column for measure in MEASURES for column in (measure, f"{measure}_margin")]
    write_csv(f"{folder}/routes.csv", ["parameter", "value", "pattern", "rate_hz", *scores], rows)


follow_routes(OUT, lambda cell: cell)
follow_routes(f"{OUT}/plain_noise", plain_noise)
