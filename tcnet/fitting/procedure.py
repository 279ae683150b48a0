"""`fit`: from recordings to scored models."""

import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tcnet.engine.run.trials import checked_seed
from tcnet.errors import TcnetError, TcnetWarning, whole_number
from tcnet.fitting import scoring
from tcnet.fitting.cells import TITLES, as_model, template
from tcnet.fitting.protocol import plan
from tcnet.fitting.recordings import load
from tcnet.fitting.refractory import choose_refractory
from tcnet.fitting.regressors import bin_size, binned
from tcnet.fitting.result import Fit
from tcnet.fitting.selection import Estimate, estimate_models, simplest_adequate
from tcnet.units import QuantityLike, positive_si, to_si_array

_TIME_CONSTANTS = ("3 ms", "10 ms", "30 ms", "100 ms", "300 ms", "1000 ms")
_MOST_TIME_CONSTANTS = 12


def fit(
    training: Any,
    test: Any = None,
    *,
    threshold: QuantityLike = "0 mV",
    spikes: Any = None,
    test_spikes: Any = None,
    refractory: QuantityLike | None = None,
    time_constants: QuantityLike = _TIME_CONSTANTS,
    trials: int = 200,
    seed: int = 0,
    channel: int | str | None = None,
    channel_unit: str | None = None,
    current_channel: int | str | None = None,
    current_unit: str | None = None,
) -> Fit:
    """Fit a LIF, a GIF and a GIF with a coupled threshold to a current-clamp recording.

    Args:
        training: A file, a pair (voltage, current) of `neo.AnalogSignal`, a `neo.Segment`, or a
            list or `neo.Block` of sweeps. Every choice is made on held-out parts of it.
        test: Repeats of one other stimulus, in the same forms, used only for scoring. Without
            it, the last fifth of `training` is set aside.
        threshold: The voltage at which a spike is detected.
        spikes, test_spikes: A spike train for each sweep, in place of detection.
        refractory: The refractory period; by default it is estimated.
        time_constants: Those of the spike-triggered currents and threshold terms.
        trials: How many trials of each model are scored. `seed` decides their noise.
        channel, channel_unit, current_channel, current_unit: As in `tcnet.io.read_sweeps`.
    """
    trials, seed = whole_number(trials, "The number of trials", 2), checked_seed(seed)
    taus = _checked_time_constants(time_constants)
    pause = None if refractory is None else positive_si(refractory, "ms", "The refractory period")
    if test is None and test_spikes is not None:
        raise TcnetError("test_spikes belong to a test recording. Give that too, as test.")
    channels = {
        "channel": channel, "channel_unit": channel_unit,
        "current_channel": current_channel, "current_unit": current_unit,
    }  # fmt: skip
    protocol = plan(
        load(training, "training", spikes, threshold, channels),
        None if test is None else load(test, "test", test_spikes, threshold, channels),
    )
    width = bin_size(protocol.training[0]) * protocol.training[0].period
    if pause and pause < width * (1 - 1e-9):
        raise TcnetError(f"The refractory period must be at least one bin, {width * 1e3:g} ms.")
    templates = [template(kind, len(taus)) for kind in reversed(TITLES)]
    # These matrices are too narrow to gain from threads, which would only starve the compiler.
    with scoring.building(templates, protocol.test[0]), threadpool_limits(1, "blas"):
        pause = pause or choose_refractory(protocol.training, taus)
        estimates = estimate_models(binned(protocol.training, pause, taus))
        models = {kind: as_model(kind, estimate) for kind, estimate in estimates.items()}
        cell = scoring.recorded_response(protocol)
        # In the order of their builds, so that scoring need not wait for the last.
        done = {k: scoring.score(models[k], protocol, cell, trials, seed) for k in reversed(models)}
    results = {kind: done[kind] for kind in models}
    for kind in TITLES.keys() - models.keys():
        _warn(f"No stable {TITLES[kind]} fits this recording, so it is left out.")
    if len(protocol.test) == 1:
        _warn("Md* and relative gamma need repeated test sweeps; with one, read the plain gamma.")
    return Fit(
        chosen=simplest_adequate(estimates),
        models=models,
        scores={kind: score for kind, (score, _) in results.items()},
        settings={kind: _settings(estimate) for kind, estimate in estimates.items()},
        recorded=cell,
        predicted={kind: response for kind, (_, response) in results.items()},
        cell_reliability=scoring.reliability(cell),
        summary=protocol.summary,
    )


def _checked_time_constants(given: QuantityLike) -> np.ndarray:
    taus = np.unique(to_si_array(given, "ms", "time_constants"))
    if not (1 <= len(taus) <= _MOST_TIME_CONSTANTS and np.isfinite(taus).all() and taus[0] >= 1e-3):
        raise TcnetError(f"Give 1 to {_MOST_TIME_CONSTANTS} time constants, each of 1 ms or more.")
    return taus


def _settings(estimate: Estimate) -> dict[str, Any]:
    return asdict(estimate.terms) | {
        "shrinkage": estimate.shrinkage,
        "drift_removed": estimate.drifts,
        "refractory_ms": round(1e3 * float(estimate.values["t_refractory"]), 9),
        "held_out_bits_per_spike": estimate.bits_per_spike,
    }


def _warn(message: str) -> None:
    warnings.warn(message, TcnetWarning, stacklevel=3)
