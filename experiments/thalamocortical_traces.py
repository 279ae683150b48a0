"""Tonic against bursting traces, and the worked example of Puigvert Angulo 2022."""

from itertools import combinations

import numpy as np

import tcnet
from tcnet.io import write_csv
from tcnet.measures import pair_matrix
from tcnet.plots import BLUE, new_figure, plot_raster, plot_signal, save_figure

OUT = "results/thalamocortical_traces"
MEASURES = ["isi_reliability", "isi_correlation", "mainen", "schreiber"]
# The study's own rules: absolute correlations, and events in a sliding window.
RULES = {"isi_correlation": {"absolute": True}, "mainen": {"rule": "sliding"}}
PUBLISHED_INPUT = tcnet.FrozenPoisson("70 Hz", dead_time="5 ms")
CASES = {
    "tonic": {"g_L": "0 mS/cm2"},
    "tonic, strong input": {"g_L": "0 mS/cm2", "g_syn": "3 mS/cm2"},
    "bursting": {"I_app": "-1.5 uA/cm2"},
    "worked example": {},
}
# These fire too fast to be seen whole, so the figure shows their last second.
CLOSE_UPS = ("tonic", "tonic, strong input")

figure = new_figure(13, 9)
patterns, scores = [], []
for (name, values), (left, middle, right) in zip(CASES.items(), figure.subplots(4, 3), strict=True):
    cell = tcnet.load_model("thalamocortical", **values)
    run = tcnet.simulate(
        cell, PUBLISHED_INPUT, trials=30, duration="5 s", seed=1, record="v", control=True
    )
    trains = run.trains()
    plot_signal(run.signals("v")[0], left, color=BLUE, lw=0.5).set_title(name.capitalize())
    plot_raster(trains, middle).set_title("The same input on each trial")
    plot_raster(run.control.trains(), right).set_title("Control: another input on each")
    if name in CLOSE_UPS:
        for ax in left, middle, right:
            ax.set_xlim(4000, 5000)

    labels = [tcnet.analysis.burst_statistics(train).pattern for train in trains]
    intervals = np.concatenate([np.diff(train.magnitude) for train in trains])
    pauses = intervals[intervals > 500]
    patterns.append(
        [
            name,
            labels.count("tonic"),
            labels.count("bursting"),
            np.median([train.magnitude[0] for train in trains]),
            np.median(intervals),
            *(np.percentile(pauses, [10, 50, 90]) if pauses.size else [np.nan] * 3),
        ]
    )
    for measure, score in tcnet.reliability(run, MEASURES, settings=RULES).items():
        driven = [score.control, score.driven, *score.driven_ci, score.driven_p]
        scores.append([name, measure, score.value, *score.ci, *driven])

# The study scores its worked example on pairs of trials.
pairs = [
    [measure, np.nanmean(values), *np.nanpercentile(values, [5, 95])]
    for measure, values in {
        "isi_reliability": pair_matrix(trains, "isi_reliability")[np.triu_indices(30, 1)],
        "isi_correlation": np.abs(pair_matrix(trains, "isi_correlation"))[np.triu_indices(30, 1)],
        "mainen": [
            tcnet.measures.mainen(list(pair), rule="sliding") for pair in combinations(trains, 2)
        ],
    }.items()
]

save_figure(figure, f"{OUT}/figure.png")
timing = ["first_spike_ms", "median_interval_ms", "pause_p10_ms", "pause_p50_ms", "pause_p90_ms"]
write_csv(f"{OUT}/patterns.csv", ["case", "tonic_trials", "bursting_trials", *timing], patterns)
header = ["case", "measure", "value", "ci_low", "ci_high", "control", "driven"]
header += ["driven_low", "driven_high", "driven_p"]
write_csv(f"{OUT}/scores.csv", header, scores)
write_csv(f"{OUT}/pairs.csv", ["measure", "mean", "p5", "p95"], pairs)
