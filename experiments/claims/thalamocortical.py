"""The claims of Puigvert Angulo 2022 on its cell, by the experiment that tests them.

Each is judged on the raw measure, as the study worded it. The driven score is only shown.
"""

import numpy as np
from scipy.stats import spearmanr

from .claim import Claim
from .tables import between, column, table

# The study's figure for its reliable region, which we take as its meaning of "reliable".
RELIABLE = 0.85
# A claim about a whole region of randomly drawn cells must hold for this share of them.
NEARLY_ALL = 0.9


def thalamocortical_gates():
    for name, low, high, timescale in [
        ("m", -42, -34, "fast"),
        ("h", -40, -25, "slow"),
        ("n", -5, 15, "slow"),
        ("m_H", -88, -78, "ultraslow"),
        ("m_T", -75, -60, "slow"),
        ("h_T", -70, -55, "ultraslow"),
        ("m_A", -65, -50, "fast"),
        ("h_A", -60, -45, "slow"),
        ("m_L", -10, 0, "slow or ultraslow"),
        ("Ca", -80, -75, ""),
    ]:
        (gate,) = table("thalamocortical_gates/gates", gate=name)
        parts = {f"peaks at {low} to {high} mV": low <= gate["peak_mV"] <= high}
        if timescale:
            parts[f"is {timescale}"] = gate["timescale"] in timescale.split()
        yield Claim(
            f"`{name}` {', and '.join(parts)}",
            f"{gate['peak_mV']:.1f} mV, τ = {gate['peak_tau_ms']:.3g} ms, S = {gate['peak']:+.3g}",
            parts,
        )


def thalamocortical_traces():
    (example,) = table("thalamocortical_traces/patterns", case="worked example")
    first, interval = example["first_spike_ms"], example["median_interval_ms"]
    pauses = np.array([example[f"pause_p{p}_ms"] for p in (10, 50, 90)]) / 1e3
    yield Claim(
        "The worked example has runs of spikes, and pauses of about 1.6 s",
        f"First spike at {first:.1f} ms, median interval {interval:.0f} ms, median pause "
        f"{pauses[1]:.2f} s (80 % within {between(pauses)} s)",
        {
            "runs of spikes": example["bursting_trials"] > example["tonic_trials"],
            "pauses of about 1.6 s": abs(pauses[1] - 1.6) < 0.16,
        },
    )
    spread = "Mean {mean:.2f}; 90 % of pairs within {p5:.2f} to {p95:.2f}"
    (pairs,) = table("thalamocortical_traces/pairs", measure="isi_reliability")
    yield Claim(
        "Its pairs of trials have `isi_reliability` 0.55 on average",
        spread.format(**pairs),
        abs(pairs["mean"] - 0.55) < 0.1,
    )
    for name, value in ("isi_correlation", 0.61), ("mainen", 0.42):
        (pairs,) = table("thalamocortical_traces/pairs", measure=name)
        yield Claim(
            f"One pair of its trials has `{name}` {value}",
            spread.format(**pairs),
            pairs["p5"] <= value <= pairs["p95"],
        )


def thalamocortical_maps():
    rows = table("thalamocortical_maps/calcium/map")
    g_L, g_syn, score = (column(rows, name) for name in ("g_L", "g_syn", "isi_reliability"))
    driven = column(rows, "isi_reliability_driven")
    # The grid's values of g_syn are 0.01, 0.21, 0.41 and so on.
    named = (g_L >= 0.5) & (g_L <= 0.67) & (g_syn >= 0.2) & (g_syn <= 0.42)
    k = score.argmin()
    yield Claim(
        "At I_app = −1, reliability is lowest, under 0.5, at g_L 0.5-0.67 and g_syn 0.2-0.4",
        f"{between(score[named])} there. The lowest is {score[k]:.2f}, at g_L = {g_L[k]:g} and "
        f"g_syn = {g_syn[k]:.1f}",
        named[k] and score[k] < 0.5,
    )
    named = (g_L < 0.4) & (g_syn >= 1) & (g_syn <= 2.7)
    yield Claim(
        "It is above 0.85 for g_L < 0.4 and g_syn 1-2.7",
        f"{between(score[named & (g_L == 0)])} at g_L = 0, but "
        f"{between(score[named & (g_L > 0)])} at 0.05-0.35. Driven: {between(driven[named])}",
        score[named].min() > RELIABLE,
    )
    weakest, strongest = g_syn == g_syn.min(), g_syn == g_syn.max()
    yield Claim(
        "It rises with g_syn",
        f"From the weakest g_syn to the strongest, its mean goes from {score[weakest].mean():.2f} "
        f"to {score[strongest].mean():.2f}. The driven score does rise, from "
        f"{driven[weakest].mean():z.2f} to {driven[strongest].mean():.2f}",
        score[strongest].mean() > score[weakest].mean(),
    )
    tonic, bursting = (column(rows, "firing_pattern") == name for name in ("tonic", "bursting"))
    yield Claim(
        "Tonic firing is reliable and bursting is not",
        f"The median is {np.median(score[tonic]):.2f} over that map's {tonic.sum()} tonic points, "
        f"and {np.median(score[bursting]):.2f} over its {bursting.sum()} bursting ones. "
        f"Driven: {np.median(driven[tonic]):.2f} and {np.median(driven[bursting]):.2f}",
        {
            "Tonic firing is reliable": np.median(score[tonic]) > RELIABLE,
            "bursting is not": np.median(score[bursting]) <= RELIABLE,
        },
    )
    poisson = table("poisson_cases/rates")
    among_trains = spearmanr(column(poisson, "rate_hz"), column(poisson, "isi_reliability"))
    slowest, fastest = (
        column(table("poisson_cases/rates", rate_hz=hz), "isi_reliability").mean()
        for hz in (5, 100)
    )
    over_map, driven_over_map = (spearmanr(column(rows, "rate_hz"), y) for y in (score, driven))
    yield Claim(
        "A higher firing rate goes with higher reliability, among Poisson trains and over that map",
        f"The rank correlation is {among_trains.statistic:+.2f} among independent trains, whose "
        f"score only goes from {slowest:.2f} at 5 Hz to {fastest:.2f} at 100 Hz. Over the map it "
        f"is {over_map.statistic:+.2f}, and {driven_over_map.statistic:+.2f} for the driven score",
        {"among Poisson trains": rises(among_trains), "over that map": rises(over_map)},
    )
    found, at_high_values = [], []
    for g_L in 0, 0.3, 0.6:
        rows = table("thalamocortical_maps/current/map", g_L=g_L)
        best = max(rows, key=lambda row: row["isi_reliability"])
        found.append(
            f"g_L = {g_L}: {between(column(rows, 'isi_reliability'))}, highest at "
            f"({best['I_app']:g}, {best['g_syn']:.2f})"
        )
        at_high_values.append(best["I_app"] > 0 and best["g_syn"] > 1.5)
    # The study made this map at one g_L, and does not say which.
    yield Claim(
        "Over (I_app, g_syn), it is highest where both are high",
        "; ".join(found),
        any(at_high_values),
    )


def rises(correlation):
    return correlation.statistic > 0 and correlation.pvalue < 0.05


def thalamocortical_regimes():
    found, parts = [], {}
    for name, words in [
        ("first", "with g_L < 0.45 and g_A < 0.5"),
        ("second", "with g_L and g_T of 0.1-0.5 and g_A > 0.5"),
    ]:
        rows = table(f"thalamocortical_regimes/{name}/map")
        score, tonic = column(rows, "isi_reliability"), column(rows, "firing_pattern") == "tonic"
        both = tonic & (score > RELIABLE)
        found.append(
            f"In the {name}, {tonic.sum()} of {len(rows)} cells are tonic, and {both.sum()} are "
            f"also reliable. The median is {np.median(score):.2f}, and "
            f"{np.median(column(rows, 'isi_reliability_driven')):.2f} driven"
        )
        parts[words] = both.mean() >= NEARLY_ALL
    yield Claim(
        "At g_syn > 1.5, I_app > 0 and input of 70 Hz or more, firing is tonic and reliable in "
        f"two regimes: {', and '.join(parts)}",
        ". ".join(found),
        parts,
    )
    rows = table("thalamocortical_regimes/settings")
    raw, driven = 100 * column(table("thalamocortical_regimes/explained"), "share_of_variance")
    alike = column(rows, "share_in_commonest_pattern")
    yield Claim(
        "Input rate, g_syn and I_app decide the behaviour, whatever the other conductances",
        f"With those three fixed, only {between(100 * alike, 0)} % of cells share a firing "
        f"pattern. The three explain {raw:.0f} % of the variance of reliability, and "
        f"{driven:.0f} % of that of the driven score",
        alike.min() >= NEARLY_ALL,
    )


def thalamocortical_transition():
    for name in "g_A", "g_L", "g_T":
        rows = table("thalamocortical_transition/types", raised=name)
        steps = [(str(row["type"]).removesuffix(".0"), row["mS_cm2"]) for row in rows]
        steps = [step for k, step in enumerate(steps) if not k or step[0] != steps[k - 1][0]]
        widths = column(rows, "bistable_width_uA_cm2")
        yield Claim(
            f"Raising {name} moves the cell from type 2 through 1 to 2*",
            ", ".join(f"{kind} from {value:g}" for kind, value in steps)
            + f" mS/cm². The bistable range is {widths[0]:.2f} µA/cm² wide at first, and "
            f"{widths[-1]:.2f} at {rows[-1]['mS_cm2']:g}",
            [kind for kind, _ in steps] == ["2", "1", "2*"],
        )
    *_, without, with_feedback = table("thalamocortical_transition/patterns")
    counts = [
        f"{row['bursting_steps']:.0f} of {row['bursting_steps'] + row['tonic_steps']:.0f}"
        for row in (with_feedback, without)
    ]
    yield Claim(
        "Type 2* with ultraslow negative feedback bursts",
        f"At g_L = 0.3, {counts[0]} firing steps of the f-I curves burst with I_KCa, and "
        f"{counts[1]} without",
        with_feedback["bursting_steps"] > 0 and without["bursting_steps"] == 0,
    )
