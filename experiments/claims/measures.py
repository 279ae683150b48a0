"""The claims on reliability measures: of Puigvert Angulo 2022, and of Mainen & Sejnowski 1995."""

import numpy as np

from .claim import Claim
from .tables import between, column, table

INDEPENDENT = {"independent, 5-100 Hz": "at mixed rates", "independent, 30 Hz": "at 30 Hz"}


def poisson_cases():
    for name in "isi_reliability", "isi_correlation", "mainen":
        found, parts = [], {}
        for case, words in INDEPENDENT.items():
            (row,) = table("poisson_cases/cases", case=case, rules="study's rules", measure=name)
            low, high = row["published_low"], row["published_high"]
            found.append(f"{row['mean']:.2f}")
            parts[f"{low:.2f}-{high:.2f} {words}"] = low <= round(row["mean"], 2) <= high
        yield Claim(
            f"Independent Poisson trains have `{name}` {', and '.join(parts)}",
            " and ".join(found),
            parts,
        )
    means = column(table("poisson_cases/cases", case="jitter 0.001 ms"), "mean")
    yield Claim("Copies of one train score 0.99 to 1", between(means, 3), means.min() >= 0.99)
    means = np.array(
        [
            column(table("poisson_cases/jitter", measure=name), "mean")
            for name in ("isi_reliability", "isi_correlation")
        ]
    )
    yield Claim(
        "Both ISI measures fall as jitter grows to 50 ms",
        "`isi_reliability` falls to {:.2f}, and `isi_correlation` to {:.2f}".format(*means[:, -1]),
        (np.diff(means) < 0).all(),
    )
    found, closest = [], []
    for case, words in INDEPENDENT.items():
        rows = table("poisson_cases/distances", case=case, rules="study's rules")
        *with_mainen, between_isi = column(rows, "distance")
        found.append(f"{between_isi:.2f} {words}, against {between(with_mainen)} from `mainen`")
        closest.append(between_isi < min(with_mainen))
    yield Claim(
        "`mainen` is the odd one out: the two ISI measures are the closest pair",
        "Their distance is " + "; ".join(found),
        all(closest),
    )


def mainen_sejnowski():
    rows = table("mainen_sejnowski/differences", score="raw", measure="mainen")
    yield Claim(
        "Frozen noise gives more reliable spikes than a step",
        f"`mainen` is higher by {between(column(rows, 'noise_minus_step'))} in the three cells",
        all(column(rows, "ci_low") > 0),
    )
