"""Does tonic firing make the thalamocortical cell follow its input more reliably?

`explain` ranks eight parameters, over their ranges and at three noise levels. Tonic firing is no
parameter, so a sweep over the same ranges compares tonic with bursting cells. Each difference is a
least-squares coefficient, whose 95 % interval comes from a bootstrap over cells and input seeds.
A null run with g_syn = 0 shows what each kind of score reports when the input does nothing.
"""

from itertools import combinations_with_replacement

import numpy as np
from _size import size
from scipy.stats import rankdata, spearmanr

import tcnet
from tcnet.io import write_csv
from tcnet.plots import COLOURS, GREY, new_figure, save_figure

OUT = "results/thalamocortical_reliability"
SAMPLES, SEEDS = size(256, short=16), size(5, short=2)
NOISES, DRAWS = [0.05, 0.1, 0.2], size(400, short=10)
RANGES = {
    "g_L": (0, 0.7, "mS/cm2"),
    "g_T": (0, 2, "mS/cm2"),
    "g_A": (0, 20, "mS/cm2"),
    "g_H": (0, 0.1, "mS/cm2"),
    "g_KCa": (0, 3, "mS/cm2"),
    "I_app": (-2, 1, "uA/cm2"),
    "g_syn": (0.01, 3, "mS/cm2"),
    "input.rate": (10, 100, "Hz"),
}
# One measure of intervals, which is the study's own, and one of spike times.
MEASURES = ["isi_reliability", "schreiber"]
SLOWEST_HZ = 1

cell = tcnet.load_model("thalamocortical")
vary = {name: tcnet.Range(f"{a} {unit}", f"{b} {unit}") for name, (a, b, unit) in RANGES.items()}
DRIVE = tcnet.FrozenPoisson("70 Hz", dead_time="5 ms")
END = size(5, short=2)
TRIALS = {"trials": size(10, short=4), "duration": f"{END} s", "window": f"0.5s:{END}s", "seed": 1}

ranking = []
for noise in NOISES:
    for measure in MEASURES:
        # The measures share a folder, so the second needs no new trials for the ranges.
        found = tcnet.explain(
            cell,
            DRIVE,
            vary=vary,
            measure=measure,
            sobol=SAMPLES,
            out=f"{OUT}/noise_{noise}",
            set={"noise": noise, "g_L": "0.1 mS/cm2", "g_syn": "2 mS/cm2", "I_app": "-1 uA/cm2"},
            overwrite=measure == MEASURES[0],
            **TRIALS,
        )
        found.save(f"{OUT}/noise_{noise}/{measure}")
        for name, index in found.indices.items():
            row = index.total, *index.total_ci, index.direction, index.is_significant
            ranking.append([measure, noise, name, *row])
        ranking.append(
            [measure, noise, "No effect", found.null_level, *[np.nan] * 2, "none", False]
        )


def run(name, cell, vary, seeds, kinds):
    return tcnet.sweep(
        cell,
        DRIVE,
        vary=vary,
        sobol=SAMPLES,
        repeats=seeds,
        **TRIALS,
        measures=[*(measure + kind for measure in MEASURES for kind in kinds), "firing_pattern"],
        out=f"{OUT}/{name}",
        overwrite=True,
    ).dataset


data = run("sweep", cell, vary | {"noise": NOISES}, SEEDS, ["", "_driven"])
data = data.transpose("noise", "sample", "input_seed")


def classify(points):
    """Which points are tonic, and which fire fast enough to be used."""
    names = points.firing_pattern.attrs["categories"]
    tonic, bursting = (
        points.firing_pattern.values == names.index(name) for name in ("tonic", "bursting")
    )
    return tonic, (tonic | bursting) & (points.rate_hz.values >= SLOWEST_HZ)


def slow_conductance(sample):
    values = {
        name: f"{float(data[name][sample])} {unit}"
        for name, (_, _, unit) in RANGES.items()
        if name != "input.rate"
    }
    parts = tcnet.analysis.input_conductances(cell.replace(**values), ("m", "n", "Ca"))
    return parts.at_threshold("slow")


def effects(score, columns, usable):
    """Each column's coefficient with its interval. Arrays are (sample, seed)."""
    design = np.stack(np.broadcast_arrays(*columns, np.ones_like(score)), -1)
    usable = usable & np.isfinite(score) & np.isfinite(design).all(-1)
    generator = np.random.default_rng(0)

    def fit(samples, seeds):
        x, y, kept = (array[np.ix_(samples, seeds)] for array in (design, score, usable))
        return np.linalg.lstsq(x[kept], y[kept])[0]

    best = fit(range(SAMPLES), range(SEEDS))
    draws = [
        fit(generator.integers(SAMPLES, size=SAMPLES), generator.integers(SEEDS, size=SEEDS))
        for _ in range(DRAWS)
    ]
    return np.column_stack([best, *np.percentile(draws, [2.5, 97.5], axis=0)])


slow = np.array([slow_conductance(sample) for sample in range(SAMPLES)])[:, None]
# From 0 to 1, so that a coefficient is the change over a whole range.
slow_rank = rankdata(slow, axis=0, nan_policy="omit") / np.isfinite(slow).sum()
shares = {name: (data[name].values[:, None] - a) / (b - a) for name, (a, b, _) in RANGES.items()}
# Squares and products let the fit bend, and let one parameter's effect depend on another.
products = [a * b for a, b in combinations_with_replacement(shares.values(), 2)]
g_L = data.g_L.values[:, None]
with_g_L = spearmanr(slow, g_L, nan_policy="omit").statistic
write_csv(f"{OUT}/slow_conductance.csv", ["rank_correlation_with_g_L"], [[with_g_L]])
contrasts, counts = [], []
for noise in NOISES:
    level = data.sel(noise=noise)
    tonic, usable = classify(level)
    log_rate = np.log(np.maximum(level.rate_hz.values, SLOWEST_HZ))
    of_rate = [log_rate, log_rate**2]
    counts.append([noise, (tonic & usable).sum(), (~tonic & usable).sum(), (~usable).sum()])
    for measure in MEASURES:
        raw, driven = level[measure].values, level[f"{measure}_driven"].values
        of_all = [*of_rate, *shares.values(), *products]
        for question, score, columns in [
            ("tonic, raw", raw, [tonic]),
            ("tonic", driven, [tonic]),
            ("tonic, equal rate", driven, [tonic, *of_rate]),
            ("tonic, equal rate and parameters", driven, [tonic, *of_all]),
            ("tonic, g_L under 0.175", np.where(g_L < 0.175, driven, np.nan), [tonic]),
            ("tonic, g_L over 0.35", np.where(g_L > 0.35, driven, np.nan), [tonic]),
            ("slow conductance", driven, [slow_rank]),
            ("slow conductance, equal rate and pattern", driven, [slow_rank, tonic, *of_rate]),
            ("slow conductance, equal g_L", driven, [slow_rank, g_L, g_L**2]),
        ]:
            contrasts.append([measure, noise, question, *effects(score, columns, usable)[0]])
    share_tonic = effects(tonic * 1.0, [slow_rank], usable)[0]
    contrasts.append(["share of tonic points", noise, "slow conductance", *share_tonic])

interval = ["ci_low", "ci_high"]
header = ["measure", "noise", "parameter", "total", *interval, "direction", "is_significant"]
write_csv(f"{OUT}/ranking.csv", header, ranking)
write_csv(f"{OUT}/contrasts.csv", ["measure", "noise", "question", "effect", *interval], contrasts)
write_csv(f"{OUT}/counts.csv", ["noise", "tonic", "bursting", "silent_or_diverged"], counts)

without_g_syn = {name: values for name, values in vary.items() if name != "g_syn"}
KINDS = {"raw": "", "corrected": "_corrected", "driven": "_driven"}
null = run("null", cell.replace(g_syn="0 mS/cm2"), without_g_syn, 1, KINDS.values()).squeeze()
tonic, usable = classify(null)
rows = []
for measure in MEASURES:
    for kind, suffix in KINDS.items():
        score = null[measure + suffix].values
        means = [np.nanmean(score[usable & kept]) for kept in (tonic, ~tonic)]
        rows.append([measure, kind, *means, np.nanmax(np.abs(score[usable]))])
write_csv(f"{OUT}/null.csv", ["measure", "score", "tonic", "bursting", "largest"], rows)


def forest(ax, rows, order, label):
    """Rows are (noise, name, effect, low, high)."""
    for k, (noise, colour, marker) in enumerate(zip(NOISES, COLOURS, "os^", strict=False)):
        found = {row[1]: row[2:5] for row in rows if row[0] == noise}
        middle, low, high = np.array([found[name] for name in order]).T
        y = np.arange(len(order)) + 0.22 * (k - 1)
        ax.hlines(y, low, high, color=colour)
        ax.plot(middle, y, marker, color=colour, markersize=4, label=f"noise {noise}")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(order)), [name.replace(", equal", ",\nequal") for name in order])
    ax.set(xlabel=label, ylim=(len(order) - 0.5, -0.5))


figure = new_figure(11, 9)
for measure, (left, right) in zip(MEASURES, figure.subplots(2, 2), strict=True):
    rows = [row[1:] for row in ranking if row[0] == measure]
    order = [row[1] for row in rows if row[0] == NOISES[-1]]
    forest(left, rows, order, f"Total Sobol index of driven {measure}")
    rows = [row[1:] for row in contrasts if row[0] == measure]
    order = list(dict.fromkeys(row[1] for row in rows))
    forest(right, rows, order, f"Difference in {measure}, driven unless marked raw")
figure.axes[0].legend()
save_figure(figure, f"{OUT}/figure.png")
