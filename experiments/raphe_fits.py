"""How many of a raphe neuron's spikes do a LIF and a GIF predict, and are they as reliable as it?

python experiments/raphe_fits.py FOLDER    (docs/real-cells.md says where the data is)
"""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np

import tcnet
from tcnet.io import write_csv
from tcnet.plots import BLACK, BLUE, ORANGE, VERMILION, new_figure, plot_fit, save_figure

OUT = Path("results/raphe_fits")
COLOURS = {"lif": ORANGE, "gif": BLUE, "coupled": VERMILION}
LABELS = {"lif": "LIF", "gif": "GIF", "coupled": "GIF with coupled threshold"}
PANELS = {
    "md_star_4ms": "Prediction (Md* at 4 ms)",
    "reliability": "Reliability (gamma between own trials)",
    "spikes_per_trial": "Spikes in a test sweep",
}


def draw(rows):
    cells = list(dict.fromkeys(row["cell"] for row in rows))
    figure = new_figure(12, 4)
    for ax, (column, title) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for place, kind in enumerate([*LABELS, "recorded"]):
            own = [row for row in rows if row["model"] == kind]
            ax.bar(
                [cells.index(row["cell"]) + 0.2 * place - 0.3 for row in own],
                [row.get(column, np.nan) for row in own],
                width=0.2,
                color=COLOURS.get(kind, BLACK),
                label=LABELS.get(kind, "Recorded cell"),
            )
        ax.set_xticks(range(len(cells)), cells)
        ax.set(xlabel="Cell", ylabel=title, ylim=(0, None if column == "spikes_per_trial" else 1))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save_figure(figure, OUT / "raphe_fits.png")


def main(folder):
    folder = folder / "raphe" if (folder / "raphe").is_dir() else folder
    rows = []
    for training in sorted(folder.glob("*_training.abf")):
        cell = training.name.removesuffix("_training.abf")
        fit = tcnet.fit(training, folder / f"{cell}_test.abf")
        print(f"{cell}: {fit}\n")
        fit.model.save(OUT / f"{cell}.toml")
        save_figure(plot_fit(fit), OUT / f"{cell}.png")
        for kind, score in fit.scores.items():
            rows.append({"cell": cell, "model": kind, "chosen": kind == fit.chosen} | asdict(score))
        own = {
            "reliability": fit.cell_reliability,
            "spikes_per_trial": fit.recorded.spikes_per_trial,
        }
        rows.append({"cell": cell, "model": "recorded"} | own)
    if not rows:
        raise SystemExit(f"{folder} holds no *_training.abf. See docs/real-cells.md.")
    header = list(rows[0])
    write_csv(OUT / "raphe_fits.csv", header, ([row.get(k, "") for k in header] for row in rows))
    draw(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of training and test files")
    main(parser.parse_args().folder)
