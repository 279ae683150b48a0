"""The claims of García Medina 2019 on its synapse."""

import numpy as np

from .claim import Claim
from .tables import between, column, table


def at_20_hz(**where):
    return table("plasticity_analysis/index", rate_hz=20, **where)


def kinds(rows):
    return ", ".join(
        f"{kind} at {between([r['tau_r_ms'] for r in rows if r['kind'] == kind], 0)} ms"
        for kind in dict.fromkeys(column(rows, "kind"))
    ).capitalize()


def plasticity_analysis():
    rows = table("plasticity_analysis/calcium")
    error = np.abs(column(rows, "simulated_uM") / column(rows, "closed_form_uM") - 1).max()
    agreement = f"Simulation agrees to {-np.log10(max(error, 1e-11)):.0f} digits"
    yield Claim("Calcium sums as a geometric series", agreement, error < 1e-6)
    rows = table("plasticity_analysis/planes")
    spread, found = column(rows, "final_spread_of_starts").max(), column(rows, "kind")
    yield Claim(
        "Each plane has one equilibrium, a stable node, and trajectories converge from any start",
        f"{len(rows)} equilibria in 4 planes: {', '.join(dict.fromkeys(found))}. "
        f"After 1 s, four starts are {spread:.0e} of their distance apart",
        {
            "one equilibrium": len(rows) == len(set(column(rows, "plane"))) == 4,
            "a stable node": set(found) <= {"stable node", "stable degenerate node"},
            "trajectories converge": spread < 1e-6,
        },
    )
    rows = at_20_hz(tau_r_ms=20)
    yield Claim(
        "τ_r = 20 ms gives depression for every τ_q up to 300 ms",
        f"Index {between(column(rows, 'index'))} for τ_q from 5 to 300 ms",
        all(column(rows, "kind") == "depressing"),
    )
    rows = [row for row in at_20_hz(tau_q_ms=5) if row["tau_r_ms"] < 50]
    yield Claim(
        "At τ_q = 5 ms, τ_r under 50 ms gives depression",
        kinds(rows),
        all(column(rows, "kind") == "depressing"),
    )
    rows = [row for row in at_20_hz(tau_q_ms=5) if row["tau_r_ms"] > 70]
    yield Claim(
        "At τ_q = 5 ms, τ_r over 70 ms gives facilitation",
        f"{kinds(rows)}: index {between(column(rows, 'index'))}, last pulse "
        f"{between(column(rows, 'steady_state_ratio'))} of the first",
        all(column(rows, "kind") == "facilitating"),
    )
    change = np.abs(column(at_20_hz(tau_q_ms=5), "index") - column(at_20_hz(tau_q_ms=40), "index"))
    yield Claim(
        "It is much the same at τ_q = 40 ms",
        f"The index differs by at most {change.max():.2f}",
        change.max() < 0.25,
    )
