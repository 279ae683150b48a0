"""Claims on classic cells, circuits and fits.

Where another page of the manual states our value, the claim links to it.
"""

from pathlib import Path

import numpy as np

from .claim import Claim
from .tables import between, column, table


def on_classic_cells():
    rates = {row["current_uA_cm2"]: row["rate_hz"] for row in table("hodgkin_huxley/rates")}
    expected = {6.2: 0, 6.3: 52.27, 7: 58.31, 10: 68.31, 20: 86.46, 50: 117.03}
    yield Claim(
        f"Hodgkin-Huxley fires at {', '.join(map(str, expected.values()))} Hz under "
        f"{', '.join(map(str, expected))} µA/cm²",
        ", ".join(f"{rates[current]:.2f}" for current in expected) + " Hz",
        all(abs(rates[current] - rate) < 0.15 for current, rate in expected.items()),
        "hodgkin_huxley",
    )
    (axon,) = table("thalamocortical_transition/hodgkin_huxley")
    yield Claim(
        "It can rest or fire from 6.3 to 9.8 µA/cm²",
        f"{axon['bistable_from']:.3f} to {axon['bistable_to']:.3f} µA/cm²",
        max(abs(axon["bistable_from"] - 6.3), abs(axon["bistable_to"] - 9.8)) < 0.15,
        "thalamocortical_transition",
    )
    for coupling, phase, words, rate in [
        ("excitation", 0, "in phase", 63.33),
        ("inhibition", np.pi, "in antiphase", 65.59),
    ]:
        rows = table("coupled_pair/locking", coupling=coupling)[1:]
        error = np.abs(np.angle(np.exp(1j * (column(rows, "phase_rad") - phase)))).max()
        yield Claim(
            f"Two such cells lock {words} under {coupling}, and slow to {rate} Hz at 1 mS/cm²",
            f"Within {error:.3f} rad; {rows[-1]['rate_hz']:.2f} Hz",
            {
                f"lock {words}": error < 0.05,
                f"slow to {rate} Hz": abs(rows[-1]["rate_hz"] - rate) < 0.15,
            },
            "coupled_pair",
        )
    rows = table("lif/currents")
    error = np.abs(column(rows, "rate_hz") / column(rows, "closed_form_hz") - 1).max()
    published = "The LIF's period is τ·ln(RI/(RI − 20 mV))"
    yield Claim(published, f"Relative error {error:.0e}", error < 1e-3, "lif")
    rows = table("lif/bombardment")
    mean = np.abs(column(rows, "mean_mV") - column(rows, "campbell_mean_mV")).max()
    sd = np.abs(column(rows, "sd_mV") / column(rows, "campbell_sd_mV") - 1).max()
    yield Claim(
        "Under Poisson input its voltage follows Campbell's theorem",
        f"Mean within {mean:.2f} mV, standard deviation within {100 * sd:.0f} %",
        mean < 0.2 and sd < 0.1,
        "lif",
    )
    step, (plain, current, threshold) = table("gif/overshoot")[-1], table("gif/adaptation")
    yield Claim(
        "The GIF overshoots and undershoots, and adapts by a current or by its threshold",
        f"{step['overshoot_mV']:.1f} and {step['undershoot_mV']:.1f} mV; from "
        f"{plain['last_hz']:.0f} Hz to {current['last_hz']:.0f} and {threshold['last_hz']:.0f}",
        {
            "overshoots": step["overshoot_mV"] > 0.1,
            "undershoots": step["undershoot_mV"] > 0.1,
            "adapts by a current": current["last_hz"] < 0.9 * current["first_hz"],
            "by its threshold": threshold["last_hz"] < 0.9 * threshold["first_hz"],
        },
        "gif",
    )
    rows = table("rate_stability/verdicts")
    returned = column(rows, "returned_in_simulation")
    agree = column(rows, "stable") == returned
    g_ee, g_ei, g_ie, g_ii = (column(rows, f"g_{ends}") for ends in ("ee", "ei", "ie", "ii"))
    by_rule = (g_ei * g_ie > (g_ee - 1) * (1 + g_ii)) & (g_ee - g_ii < 2)
    active = (column(rows, "h_e_hz") > 0) & (column(rows, "h_i_hz") > 0)
    as_rule = (by_rule == (returned == "True"))[active]
    yield Claim(
        "The active rate model is stable when Δ > 0 and g_ee − g_ii < 2, whatever its inputs",
        f"In simulation, {as_rule.sum()} of {as_rule.size} random active fixed points follow the "
        f"rule. With the silent ones, {agree.sum()} of {agree.size} follow their eigenvalues",
        as_rule.all(),
        "rate_stability",
    )


def bursts_within(low_hz, high_hz, **where):
    rates = column(table("spindle_circuit/rhythms", **where), "burst_hz")
    return low_hz <= rates.min() and rates.max() <= high_hz


def on_spindles():
    spindles = "[Table](#the-spindle-circuit)"
    yield Claim(
        "Reticular cells burst near 10 Hz in spindles, relay cells at half that",
        spindles,
        {
            "Reticular cells burst near 10 Hz": bursts_within(
                9.4, 10.3, circuit="intact", population="reticular"
            ),
            "relay cells at half that": bursts_within(
                4.7, 5.3, circuit="intact", population="relay"
            ),
        },
        "spindle_circuit",
    )
    slow = bursts_within(3, 4, circuit="without GABA_A")
    yield Claim("Without GABA_A both slow to 3-4 Hz", spindles, slow, "spindle_circuit")
    rows = table("spindle_circuit/episodes", circuit="intact")
    pauses = np.diff(column(rows, "onset_s")) - column(rows, "length_s")[:-1]
    yield Claim(
        "Spindles wax and wane, with pauses of 24-30 s",
        spindles,
        pauses.size > 0 and all((pauses >= 24) & (pauses <= 30)),
        "spindle_circuit",
    )
    rates = column(table("thalamocortical_delta/rhythms", population="relay"), "burst_hz")
    yield Claim(
        "A weaker I_h gives delta waves (a band that ends at 4 Hz)",
        f"Relay cells burst at {between(rates, 1)} Hz, as in the authors' own program",
        rates.max() <= 4,
        "thalamocortical_delta",
    )


def loop_rhythms():
    def layers(kappa, gaba_b=40):
        rows = table("loop_rhythms/rhythms", kappa=kappa, thalamic_gaba_b_nS=gaba_b)
        return {row["layer"]: row for row in rows}

    steps, seizure = [layers(kappa)["PY"] for kappa in (1, 0.5, 0.25, 0)], layers(0)
    hertz, sizes, last = column(steps, "burst_hz"), column(steps, "spikes_per_burst"), steps[-1]
    yield Claim(
        "Less cortical GABA_A turns spindles into the slow, long bursts of spike-and-wave",
        f"At 100, 50, 25 and 0 %, PY cells burst at {', '.join(f'{hz:.1f}' for hz in hertz)} Hz, "
        f"with {', '.join(f'{size:.1f}' for size in sizes)} spikes a burst",
        (np.diff(hertz) < 0).all() and (np.diff(sizes) > 0).all(),
    )
    every = column(seizure.values(), "burst_hz")
    yield Claim(
        "All four cell types then fire together, at about 3 Hz, with about 300 ms of silence",
        f"All four at {between(every, 1)} Hz, and PY cells with a spike contrast of "
        f"{last['PY_spike_contrast']:.2f}. Their silences last {last['silence_ms']:.0f} ms",
        {
            "All four cell types then fire together": np.ptp(every) < 0.1,
            "at about 3 Hz": round(last["burst_hz"]) == 3,
            "about 300 ms of silence": round(last["silence_ms"], -2) == 300,
        },
    )
    without = layers(0, gaba_b=0)["PY"]["burst_hz"]
    yield Claim(
        "The slow rhythm needs thalamic GABA_B", f"Without it, {without:.1f} Hz", without > 6.5
    )
    yield Claim(
        "In the field, the spike coincides with the firing, and a wave comes from GABA_B",
        f"The spike of {last['spike_uV']:.0f} µV comes while PY cells fire. GABA_B gives all of "
        f"the wave, but that is only {last['wave_uV']:.1f} µV",
        {
            "the spike coincides with the firing": last["fires_at_field_spike"] == "True",
            # One that is lost in the line's width is no wave.
            "a wave comes from GABA_B": last["gaba_b_share_of_wave"] > 0.5
            and last["wave_uV"] > 0.05 * last["spike_uV"],
        },
    )


def on_fits():
    if Path("results/raphe_fits/raphe_fits.csv").exists():
        lif, gif, coupled = (
            column(table("raphe_fits/raphe_fits", model=kind), "md_star_4ms").mean()
            for kind in ("lif", "gif", "coupled")
        )
        yield Claim(
            "In cortex a LIF predicts about 40 % of predictable spikes, and a GIF 80 %",
            f"In [raphe neurons](real-cells.md#three-raphe-neurons), {100 * lif:.0f} % and "
            f"{100 * gif:.0f} %. It takes a coupled threshold to reach {100 * coupled:.0f} %",
            {
                "a LIF predicts about 40 %": abs(lif - 0.4) < 0.1,
                "a GIF 80 %": abs(gif - 0.8) < 0.1,
            },
            "raphe_fits",
        )
