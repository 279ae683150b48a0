"""Running fitted models on the engine, and scoring them against the test sweeps."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import neo
import numpy as np
import quantities as pq

from tcnet.engine.build.cache import get_build
from tcnet.engine.run.processes import available_cores, run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.fitting.recordings import SweepSamples, TrainTestSplit
from tcnet.fitting.regressors import UPSTROKE
from tcnet.inputs import RecordedCurrent
from tcnet.measures import gamma, md_star
from tcnet.model import Model, definition_of
from tcnet.units import Value, parse_unit

_LONGEST_STEP = 0.125e-3
# To force spikes, the threshold is put out of reach, and a pulse lifts v over it in one step.
_OUT_OF_REACH, _LIFT = "150 mV", 0.6
# Terms are shrunk to nothing rather than zeroed, which would call for another build.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class PredictionScore:
    """How well one model predicts the test sweeps.

    A score that needs repeated sweeps is NaN if there is only one.

    Attributes
    ----------
    md_star_4ms, md_star_8ms : float
        ``md_star`` between the cell and the model, at 4 ms and at 8 ms. At 1, the model predicts
        the cell as well as the cell predicts itself.
    gamma : float
        The coincidence factor at 4 ms between the model's trials and the cell's.
    gamma_relative : float
        That factor, over the one between the cell's own sweeps.
    reliability : float
        The coincidence factor between the model's own trials.
    spikes_per_trial : float
        The model's mean number of spikes.
    rmse_mV : float
        The error of its voltage between spikes, when it is made to fire at the recorded times.
    """

    md_star_4ms: float
    md_star_8ms: float
    gamma: float
    gamma_relative: float
    reliability: float
    spikes_per_trial: float
    rmse_mV: float


@dataclass(frozen=True)
class ScoredActivity:
    """What the cell or a model did in the scored time: every trial's spikes, and one voltage.

    The voltage is that of the first test sweep, for a model with that sweep's spikes forced.
    """

    spiketrains: list[neo.SpikeTrain] = field(repr=False)
    voltage: neo.AnalogSignal = field(repr=False)

    @property
    def spikes_per_trial(self) -> float:
        return float(np.mean([len(train) for train in self.spiketrains]))


@contextmanager
def building(models: Iterable[Model], sweep: SweepSamples) -> Iterator[None]:
    """Compile these models' structures while the block runs."""
    with ThreadPoolExecutor(min(2, available_cores())) as pool:
        # A build that fails is tried again by the simulation, which reports why.
        for model in models:
            pool.submit(get_build, _simulation(model, sweep).build_plan, model.name)
        try:
            yield
        except BaseException:
            pool.shutdown(cancel_futures=True)
            raise


def recorded_activity(split: TrainTestSplit) -> ScoredActivity:
    """What the cell itself did in the scored time."""
    spikes = [sweep.spikes for sweep in split.test]
    return _activity(split, spikes, split.test[0].voltage)


def reliability(activity: ScoredActivity) -> float:
    """Gamma between the trials of one cell or model."""
    repeated = len(activity.spiketrains) > 1 and activity.spikes_per_trial
    return gamma(activity.spiketrains) if repeated else math.nan


def score(
    model: Model, split: TrainTestSplit, cell: ScoredActivity, trials: int, seed: int
) -> tuple[PredictionScore, ScoredActivity]:
    """Run the model on the mean current of the test sweeps, and compare it with the cell."""
    current = np.mean([sweep.current for sweep in split.test], axis=0)
    simulation = _simulation(model, replace(split.test[0], current=current))
    planned = [Trial(simulation, k, seed, seed) for k in range(simulation.check_trials(trials))]
    outcomes = [outcome.check() for outcome in run_trials(planned)]
    voltages = forced_voltages(model, split.test)
    spikes = [next(iter(outcome.spikes.values()))[0] for outcome in outcomes]
    activity = _activity(split, spikes, voltages[0])
    recorded, predicted = cell.spiketrains, activity.spiketrains
    md_4ms, md_8ms = (
        md_star(recorded, predicted, delta=delta) if len(recorded) > 1 else math.nan
        for delta in ("4 ms", "8 ms")
    )
    coincidence, ceiling = gamma(recorded, predicted), reliability(cell)
    result = PredictionScore(
        md_star_4ms=md_4ms,
        md_star_8ms=md_8ms,
        gamma=coincidence,
        gamma_relative=coincidence / ceiling if ceiling > 0 else math.nan,
        reliability=reliability(activity),
        spikes_per_trial=activity.spikes_per_trial,
        rmse_mV=1e3 * _voltage_error(model, split, voltages),
    )
    return result, activity


def _voltage_error(model: Model, split: TrainTestSplit, voltages: list[np.ndarray]) -> float:
    """The root mean square error of the model's voltages, between spikes in the scored time."""
    refractory, errors = definition_of(model).values["t_refractory"].si, []
    for sweep, voltage in zip(split.test, voltages, strict=True):
        scored = ~sweep.near_spikes(UPSTROKE, refractory + sweep.period)
        scored[: round(split.scored_from / sweep.period)] = False
        errors.append((voltage - sweep.voltage)[scored])
    return math.sqrt(np.mean(np.concatenate(errors) ** 2))


def forced_voltages(model: Model, sweeps: list[SweepSamples]) -> list[np.ndarray]:
    """The model's voltage in each sweep, when it fires at that sweep's spikes and no others."""
    values = definition_of(model).values
    silent = model.replace(
        theta_0=_OUT_OF_REACH,
        **{
            name: Value(value.si * _NEGLIGIBLE, value.unit)
            for name, value in values.items()
            if name.startswith(("d_", "gain_", "Delta_v"))
        },
    )
    runs = []
    for sweep in sweeps:
        current = sweep.current.copy()
        places = np.minimum(np.round(sweep.spikes / sweep.period), len(current) - 1).astype(int)
        current[places] += values["C"].si * _LIFT / _step(sweep)
        runs.append(Trial(_simulation(silent, replace(sweep, current=current), record="v")))
    return [
        outcome.check().traces[0][: len(sweep.voltage), 0]
        for outcome, sweep in zip(run_trials(runs), sweeps, strict=True)
    ]


def _step(sweep: SweepSamples) -> float:
    """The longest step of simulation that divides the sampling period."""
    return sweep.period / math.ceil(sweep.period / _LONGEST_STEP)


def _simulation(model: Model, sweep: SweepSamples, record: str | tuple[()] = ()) -> Simulation:
    duration, dt, period = (
        Value(seconds, parse_unit("s")) for seconds in (sweep.duration, _step(sweep), sweep.period)
    )
    stimulus = RecordedCurrent(sweep.current * pq.A, period)
    return Simulation.of(model, stimulus, duration=duration, dt=dt, record=record, record_dt=period)


def _activity(
    split: TrainTestSplit, spikes: list[np.ndarray], voltage: np.ndarray
) -> ScoredActivity:
    """Spikes and a voltage in SI units, as Neo objects that begin with the scored time."""
    start, sweep = split.scored_from, split.test[0]
    stop = 1e3 * (sweep.duration - start) * pq.ms
    return ScoredActivity(
        [neo.SpikeTrain(1e3 * (times[times >= start] - start), stop, pq.ms) for times in spikes],
        neo.AnalogSignal(
            1e3 * voltage[round(start / sweep.period) :],
            pq.mV,
            sampling_period=1e3 * sweep.period * pq.ms,
        ),
    )
