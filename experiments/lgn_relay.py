"""Does a thalamic relay cell need short-term plasticity to explain which input spikes it passes?

A GIF is driven by the recorded retinal spikes through a plastic or a static synapse. Each is
fitted on the last 5 s of the trials, and then predicts the first 5 s.

    python experiments/lgn_relay.py FOLDER    (docs/real-cells.md says where the data is)
"""

import argparse
import warnings
from pathlib import Path

import neo
import numpy as np
import quantities as pq
from _size import size
from scipy.optimize import differential_evolution

import tcnet
from tcnet.io import write_csv
from tcnet.measures import gamma, md_star
from tcnet.plots import BLACK, BLUE, GREY, VERMILION, new_figure, plot_raster, save_figure

OUT = Path("results/lgn_relay")
HALF, CANDIDATES = 5000, 64  # ms, and parameter sets in each generation
# What is searched, on a logarithmic scale: lowest, highest, unit. No time constant is below two
# of the search's steps of 0.25 ms. The predictions are made at the default step.
CELL = {
    "g_leak": (4, 100, pq.nS),
    "v_reset": (50.5, 90, -pq.mV),
    "b_1": (1, 3000, pq.pA),
    "tau_1": (2, 100, pq.ms),
    "d_1": (0.1, 100, pq.mV),
    "tau_theta_1": (1, 100, pq.ms),
}
SYNAPSES = {
    "stp": {
        "g": (10, 5000, pq.nS),
        "k": (10, 200, pq.umol / pq.L),
        "tau_c": (0.5, 50, pq.ms),
        "tau_r": (0.5, 20, pq.ms),
        "tau_q": (2, 300, pq.ms),
        "h": (0.001, 2, 1 / pq.ms),
        "beta_u": (0.1, 2, 1 / pq.ms),
    },
    "exponential": {"g": (5, 500, pq.nS), "tau": (0.5, 20, pq.ms)},
}
# The searches start where one input spike almost reaches threshold. From random values they
# settle on a synapse so strong that it passes every spike.
START = {
    "cell": {"g_leak": 12, "v_reset": 53, "b_1": 5, "tau_1": 30, "d_1": 5, "tau_theta_1": 4},
    "exponential": {"g": 110, "tau": 0.6},
    "stp": {"g": 420, "k": 70, "tau_c": 0.6, "tau_r": 0.6, "beta_u": 1.7},
}


def train(times, duration):
    return neo.SpikeTrain(times[(times >= 0) & (times < duration)], duration, "ms")


def end_to_end(trials, start):
    """One half of every trial, as one long train."""
    halves = [train(t.magnitude - start, HALF).magnitude + k * HALF for k, t in enumerate(trials)]
    return train(np.concatenate(halves), len(trials) * HALF)


def relay(synapse, values, inputs, dt=None):
    """The spikes of a GIF for each set of values: a list of trials, each with a train a set."""
    cell = tcnet.load_model("gif", t_refractory="1 ms").with_channel(synapse)
    network = tcnet.Network()
    network.add("retina", tcnet.SpikeTimes(inputs, frozen=False))
    network.add("relay", cell, len(values["g"]), **values)
    network.connect("retina", "relay")
    run = tcnet.simulate(network, duration=inputs[0].t_stop, trials=len(inputs), dt=dt)
    return [trial.filter(population="relay", objects=neo.SpikeTrain) for trial in run.segments]


def match(recorded, predicted):
    """What the fits maximise: gamma at 4 ms."""
    with warnings.catch_warnings(action="ignore"):  # Wild candidates have no gamma.
        value = gamma([recorded], [predicted])
    return np.nan_to_num(value, nan=-1)


def fit(synapse, retina, cell, generations):
    """The best values and their match."""
    ranges, near = CELL | SYNAPSES[synapse], START["cell"] | START[synapse]

    def values(logs):
        return {name: np.exp(row) * ranges[name][2] for name, row in zip(ranges, logs, strict=True)}

    def losses(logs):
        return [
            -match(cell, trial) for trial in relay(synapse, values(logs), [retina], "0.25 ms")[0]
        ]

    bounds = np.log([limits[:2] for limits in ranges.values()])
    generator = np.random.default_rng(1)
    start = generator.uniform(*bounds.T, (CANDIDATES, len(bounds)))
    for column, name in enumerate(ranges):
        if name in near:
            start[:, column] = generator.normal(np.log(near[name]), 0.2, CANDIDATES)
    best = differential_evolution(
        losses,
        bounds,
        init=start,
        maxiter=generations,
        recombination=0.9,
        mutation=(0.4, 0.8),
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=1,
    )
    return values(best.x[:, None]), -best.fun


def passed_on(inputs, outputs, edges):
    """The share of input spikes that an output follows within 3 ms, by the interval before."""
    intervals, passed = [], []
    for pre, post in zip(inputs, outputs, strict=True):
        pre, post = pre.magnitude, post.magnitude
        intervals += list(np.diff(pre))
        passed += list((np.searchsorted(post, pre + 3) > np.searchsorted(post, pre - 0.01))[1:])
    return np.histogram(intervals, edges, weights=np.array(passed, float))[0] / np.maximum(
        np.histogram(intervals, edges)[0], 1
    )


def draw(inputs, outputs, gammas):
    # The rasters show the recording itself, so they stay out of the figure that the docs keep.
    figure, rasters = new_figure(10, 4), new_figure(7, 7)
    axes = figure.subplot_mosaic([["passed", "gamma"]])
    axes |= rasters.subplot_mosaic([[name] for name in outputs])
    edges = np.array([3, 6, 10, 15, 20, 25, 30, 40, 60, 100, 200])
    for (name, trains), colour in zip(outputs.items(), (BLACK, BLUE, VERMILION, GREY), strict=True):
        plot_raster(trains, axes[name]).set(title=name, xlim=(1000, 2000))
        axes[name].lines[-1].set_color(colour)
        shares = passed_on(inputs, trains, edges)
        axes["passed"].plot(np.sqrt(edges[1:] * edges[:-1]), shares, ".-", c=colour, label=name)
        if name in gammas:
            axes["gamma"].plot([name] * len(trains), gammas[name], "_", c=colour, ms=25, alpha=0.6)
    axes["passed"].set(xscale="log", xlabel="Interval before an input spike (ms)")
    axes["passed"].set(ylabel="Share of input spikes passed on")
    axes["passed"].legend(loc="center right")
    axes["gamma"].set(ylabel="Gamma at 4 ms, each trial's first 5 s", xlim=(-0.5, 2.5))
    save_figure(figure, OUT / "lgn_relay.png")
    save_figure(rasters, OUT / "rasters.png")


def main(folder, generations):
    folder = folder / "lgn" if (folder / "lgn").is_dir() else folder
    posts = sorted(folder.glob("SpksPost_rep*.txt"), key=lambda path: (len(path.name), path.name))
    if not posts:
        raise SystemExit(f"{folder} holds no SpksPost_rep*.txt. See docs/real-cells.md.")
    pres = [path.with_name(path.name.replace("Post", "Pre")) for path in posts]
    retina, cell = (tcnet.read_trials(paths, unit="ms", window="0s:10s") for paths in (pres, posts))
    late_retina, late_cell = end_to_end(retina, HALF), end_to_end(cell, HALF)
    inputs, recorded = ([train(t.magnitude, HALF) for t in trials] for trials in (retina, cell))

    predictions, parameters = {}, []
    for name, synapse in (("Static synapse", "exponential"), ("Plastic synapse", "stp")):
        values, fitted = fit(synapse, late_retina, late_cell, generations)
        parameters.append((name, "match on the fitted half", fitted, ""))
        predictions[name] = [trains[0] for trains in relay(synapse, values, inputs)]
        parameters += [(name, k, v.item(), v.dimensionality.string) for k, v in values.items()]
    delay = max(
        np.arange(0, 10, 0.5),
        key=lambda lag: match(late_cell, train(late_retina.magnitude + lag, len(cell) * HALF)),
    )
    predictions["Copied input"] = [train(t.magnitude + delay, HALF) for t in inputs]
    parameters.append(("Copied input", "delay", delay, "ms"))

    def by_trial(trains, delta):
        return np.array(
            [gamma([a], [b], delta=delta) for a, b in zip(recorded, trains, strict=True)]
        )

    gammas = {name: by_trial(trains, "4 ms") for name, trains in predictions.items()}
    header = [
        "model",
        "gamma_4ms",
        "minus_static",
        "its_standard_error",
        "gamma_2ms",
        "md_star_4ms",
    ]
    rows = []
    for name, trains in predictions.items():
        lead = gammas[name] - gammas["Static synapse"]
        scores = [gammas[name].mean(), lead.mean(), lead.std(ddof=1) / np.sqrt(len(lead))]
        scores += [by_trial(trains, "2 ms").mean(), md_star(recorded, trains)]
        rows.append([name, *np.round(scores, 4), np.mean([len(t) for t in trains]).round(1)])
    rows.append(["Relay cell", *[np.nan] * 5, np.mean([len(t) for t in recorded]).round(1)])
    write_csv(OUT / "lgn_relay.csv", [*header, "spikes_per_trial"], rows)
    write_csv(OUT / "parameters.csv", ["model", "parameter", "value", "unit"], parameters)
    draw(inputs, {"Relay cell": recorded, **predictions}, gammas)
    print((OUT / "lgn_relay.csv").read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of SpksPre and SpksPost files")
    parser.add_argument(
        "--generations", type=int, default=size(25, short=1), help="of the parameter search"
    )
    main(**vars(parser.parse_args()))
