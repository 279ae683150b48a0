"""Tables such as a lab would export, simulated with a noisy cortical cell."""

from collections.abc import Iterable

import neo
import numpy as np
import quantities as pq

from tcnet.engine.simulate import simulate
from tcnet.inputs import RecordedCurrent
from tcnet.io.run import Run
from tcnet.model import load_model

ORIGIN = "# Simulated by tcnet, with its cortical_regular cell. This is not a real recording."
_SAMPLE_MS = 0.2
_HOLD_MS = 5
_MEAN_PA = 650
_SIGMA_PA = 400


def spike_tables() -> dict[str, str]:
    """The text of each file of spike times, by its name."""
    run = _record(_current(2, _SIGMA_PA, seed=1), trials=20, seed=1, control=True)
    assert run.control is not None
    levels = [
        f"{sigma},{row}"
        for sigma in (25, 100, 400)
        for row in _spike_rows(_record(_current(2, sigma, seed=1), trials=10, seed=sigma))
    ]
    return {
        "trials.csv": _table("trial,time_ms", _spike_rows(run)),
        "control.csv": _table("trial,time_ms", _spike_rows(run.control)),
        "levels.csv": _table("strength,trial,time_ms", levels),
    }


def voltage_tables() -> dict[str, str]:
    """The text of each current-clamp recording, by its name."""
    header = "sweep,time_ms,voltage_mV,current_pA"
    return {
        "training.csv": _table(header, _sweep_rows(seconds=20, sweeps=1, seed=2)),
        "test.csv": _table(header, _sweep_rows(seconds=2, sweeps=5, seed=3)),
    }


def _current(seconds: int, sigma_pa: float, seed: int) -> neo.AnalogSignal:
    """A current that jumps to a new random value every few milliseconds."""
    levels = np.random.default_rng(seed).normal(_MEAN_PA, sigma_pa, seconds * 1000 // _HOLD_MS)
    samples = levels.round().repeat(round(_HOLD_MS / _SAMPLE_MS))
    return neo.AnalogSignal(samples, "pA", sampling_period=_SAMPLE_MS * pq.ms)


def _record(current: neo.AnalogSignal, trials: int, seed: int, control: bool = False) -> Run:
    """The cell's answer to a current, with its voltage at the current's own samples."""
    return simulate(
        load_model("cortical_regular").with_noise("50 pA"),
        RecordedCurrent(current),
        duration=current.duration,
        trials=trials,
        seed=seed,
        control=control,
        record="v",
        record_dt=current.sampling_period,
        precision="double",  # The manual's numbers then hold on any processor.
    )


def _spike_rows(run: Run) -> list[str]:
    return [
        f"{trial},{time:.2f}"
        for trial, train in enumerate(run.spiketrains, 1)
        for time in train.rescale("ms").magnitude
    ]


def _sweep_rows(seconds: int, sweeps: int, seed: int) -> list[str]:
    current = _current(seconds, _SIGMA_PA, seed)
    return [
        f"{sweep},{sample * _SAMPLE_MS:.1f},{mv:.2f},{pa:.0f}"
        for sweep, voltage in enumerate(_record(current, sweeps, seed).signals("v"), 1)
        for sample, (mv, pa) in enumerate(
            zip(voltage.rescale("mV").magnitude.flat, current.magnitude.flat, strict=False)
        )
    ]


def _table(header: str, rows: Iterable[str]) -> str:
    return "\n".join([ORIGIN, header, *rows, ""])
