"""`fit`: from recordings to scored integrate-and-fire models, and the `Fit` that holds them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TypedDict

import numpy as np
from threadpoolctl import threadpool_limits

from tcnet.engine.run.trials import checked_seed
from tcnet.errors import TcnetError, option, unknown, warn, whole_number
from tcnet.files import Json, PathLike
from tcnet.fitting import scoring
from tcnet.fitting.fitted_models import TITLES, fitted_model, template
from tcnet.fitting.membrane import choose_refractory
from tcnet.fitting.model_selection import FittedParameters, estimate_models, simplest_adequate
from tcnet.fitting.recordings import (
    ClampRecording,
    GivenSpikes,
    NeoRecording,
    TrainTestSplit,
    load_sweeps,
    train_test_split,
)
from tcnet.fitting.regressors import bin_size, binned
from tcnet.fitting.scoring import PredictionScore, ScoredActivity
from tcnet.io.reading_options import SweepNumbers, SweepOptions
from tcnet.model import Model
from tcnet.text import aligned, as_html
from tcnet.units import QuantityLike, positive_si, to_si_array
from tcnet.windows import MAX_TRIALS

_TIME_CONSTANTS = ("3 ms", "10 ms", "30 ms", "100 ms", "300 ms", "1000 ms")
_MOST_TIME_CONSTANTS = 12


class FitSettings(TypedDict):
    """What cross-validation chose for one model. `ModelTerms` explains the first six."""

    spike_triggered: bool
    subthreshold: bool
    coupled: bool
    rectifying: bool
    zeroed: bool
    instrumented: bool
    shrinkage: float
    drift_removed: bool
    refractory_ms: float
    held_out_bits_per_spike: float


@dataclass(frozen=True, repr=False)
class Fit:
    """The fitted models, and how well each predicts the test. Print it for the table.

    The mappings have an entry for each of ``"lif"``, ``"gif"`` and ``"coupled"`` that could be
    fitted.

    Attributes
    ----------
    chosen : str
        The name of the simplest model that does about as well as any on held-out training data.
    models : dict
        Each fitted ``Model``.
    scores : dict
        How well each predicts the test: ``md_star_4ms``, ``md_star_8ms``, ``gamma``,
        ``gamma_relative``, ``reliability``, ``spikes_per_trial`` and ``rmse_mV``.
    settings : dict
        What cross-validation chose for each.
    recorded : ScoredActivity
        The cell's ``spiketrains`` in the test, and its ``voltage`` on the first test sweep.
    predicted : dict
        The same for each model.
    cell_reliability : float
        The coincidence factor ``gamma`` between the cell's own test sweeps.
    summary : str
        What was used for training and for the test.
    """

    chosen: str
    models: Mapping[str, Model]
    scores: Mapping[str, PredictionScore]
    settings: Mapping[str, FitSettings]
    recorded: ScoredActivity
    predicted: Mapping[str, ScoredActivity]
    cell_reliability: float
    summary: str

    @property
    def model(self) -> Model:
        """The chosen model."""
        return self.models[self.chosen]

    @property
    def score(self) -> PredictionScore:
        """The chosen model's scores."""
        return self.scores[self.chosen]

    def kind_of(self, model: str | None) -> str:
        """The name `model` if such a model was fitted, or for None that of the chosen one."""
        if model and model not in self.models:
            raise unknown("fitted model", model, self.models)
        return model or self.chosen

    def to_dict(self, model: str | None = None) -> dict[str, Json]:
        """Give the scores as plain data, as ``tcnet fit --json`` prints them.

        Parameters
        ----------
        model : {"lif", "gif", "coupled"}, optional
            The model whose scores stand at the top level. By default it is the chosen one.

        Returns
        -------
        dict
            Those scores, and under ``"models"`` the scores and settings of all.
        """
        kind = self.kind_of(model)
        models = {name: asdict(score) for name, score in self.scores.items()}
        for name, entry in models.items():
            entry["settings"] = self.settings[name]
        return {
            **asdict(self.scores[kind]),
            "model": kind,
            "chosen": self.chosen,
            "summary": self.summary,
            "cell": {
                "sweeps": len(self.recorded.spiketrains),
                "spikes_per_trial": self.recorded.spikes_per_trial,
                "reliability": self.cell_reliability,
            },
            "models": models,
        }

    def table(self) -> list[list[str]]:
        """Give the scores as text, with a row for each model and one for the recorded cell.

        Returns
        -------
        list of list of str
            The header, and then the rows.
        """
        header = ["model", "held-out bits/spike", "Md* 4 ms", "Md* 8 ms", "gamma", "gamma/cell's"]
        rows = [[*header, "own gamma", "spikes", "error (mV)"]]
        for kind, score in self.scores.items():
            shares = [
                self.settings[kind]["held_out_bits_per_spike"],
                score.md_star_4ms,
                score.md_star_8ms,
                score.gamma,
                score.gamma_relative,
                score.reliability,
            ]
            title = f"{TITLES[kind]} (chosen)" if kind == self.chosen else TITLES[kind]
            spikes = f"{score.spikes_per_trial:.1f}"
            rows.append([title, *map(_text, shares), spikes, _text(score.rmse_mV)])
        spikes = f"{self.recorded.spikes_per_trial:.1f}"
        rows.append(["recorded cell", "", "", "", "", "", _text(self.cell_reliability), spikes, ""])
        return rows

    def __repr__(self) -> str:
        return f"{self.summary}\n{aligned(self.table())}"

    def _repr_html_(self) -> str:
        return as_html("Fitted models", self.summary, self.table())


def _text(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


def fit(
    training: PathLike | NeoRecording,
    test: PathLike | NeoRecording | None = None,
    *,
    threshold: QuantityLike | None = None,
    spikes: GivenSpikes | None = None,
    test_spikes: GivenSpikes | None = None,
    refractory: QuantityLike | None = None,
    time_constants: QuantityLike = _TIME_CONSTANTS,
    trials: int = 200,
    seed: int = 0,
    channel: int | str | None = None,
    channel_unit: str | None = None,
    current_channel: int | str | None = None,
    current_unit: str | None = None,
    current: PathLike | None = None,
    test_current: PathLike | None = None,
    current_delay: QuantityLike | None = None,
    test_current_delay: QuantityLike | None = None,
    sweeps: SweepNumbers = None,
    test_sweeps: SweepNumbers = None,
    where: Mapping[str, object] | None = None,
    rate: QuantityLike | None = None,
    unit: QuantityLike | None = None,
    variable: str | None = None,
) -> Fit:
    """Fit integrate-and-fire models to a current-clamp recording, and test their predictions.

    Three models are fitted, by the method of Pozzorini et al. (2015). ``"lif"`` is a leaky
    integrate-and-fire cell with a noisy threshold. ``"gif"``, the generalised model, adds currents
    and moves of the threshold that each spike triggers. In ``"coupled"``, the threshold also
    follows the voltage (Mensi et al. 2016).

    Parameters
    ----------
    training : str, path or Neo objects
        The cell's answer to a fluctuating current, with at least 20 spikes. Give a file, a pair
        (voltage, current) of ``neo.AnalogSignal``, a ``neo.Segment``, or a list or ``neo.Block`` of
        sweeps. Every choice is made on held-out parts of it.
    test : str, path or Neo objects, optional
        Repeats of one other stimulus, in the same forms. They are used only for scoring. By default
        the last fifth of ``training`` is set aside for that.
    threshold : quantity, optional
        Count the upward crossings of this voltage as spikes. By default spikes are found by their
        shape.
    spikes, test_spikes : list of neo.SpikeTrain, optional
        A spike train for each sweep of the training and of the test, in place of detection.
    refractory : quantity, optional
        The refractory period. By default it is estimated.
    time_constants : list of quantities
        The time constants of the currents and threshold terms that a spike triggers. Give 1 to 12
        of them, each of 1 ms or more.
    trials : int
        The number of trials of each model that are simulated for its scores.
    seed : int
        Decides the noise of those trials.
    channel : int or str, optional
        The voltage channel, by its name or its number from 0. By default it is found by its unit.
    channel_unit : str, optional
        The true unit of that channel, such as ``"mV"``, if the file's label is wrong or missing.
    current_channel : int or str, optional
        The current channel, in the same way. With a file of currents, it is a channel of that file.
    current_unit : str, optional
        The true unit of that channel, such as ``"pA"``, if the file's label is wrong or missing.
    current, test_current : str or path, optional
        A file with the injected current: one sweep that all repeat, or one for each. By default the
        current is the recorded one, or else the command waveform of an ABF file.
    current_delay, test_current_delay : quantity, optional
        The time within a sweep at which the current of that file began. Before and after it, the
        current is 0.
    sweeps, test_sweeps : int, list of int or str, optional
        The numbers of the sweeps to use, as a list or as text such as ``"0,2,5-9"``. By default all
        are used.
    where : dict, optional
        Keep only the sweeps in which these conditions have these values. This option and those
        below apply to both recordings.
    rate : quantity, optional
        The sampling rate, such as ``"10 kHz"``, of traces that have no time axis.
    unit : str, optional
        The unit of a time axis for which the file names none, such as ``"ms"``.
    variable : str, optional
        The array or column that holds the traces, if there are several.

    Returns
    -------
    Fit
        The models and their scores. Print it for the table. Its ``model`` is the simplest that does
        about as well as any on held-out training data. That is an ordinary ``Model``, which you can
        ``save``, ``simulate`` or ``explain``.

    Raises
    ------
    TcnetError
        If the recording has no current, a constant current, too few spikes, or gaps. Also if the
        test sweeps did not all get the same current.

    See Also
    --------
    tcnet.plots.plot_fit : Draw the result.

    Examples
    --------
    With your own files, the call is ``tcnet.fit("training.abf", "test.abf")``. Here a simulated
    cell stands in for the real one, and the fit recovers its capacitance.

    >>> import neo, numpy as np, quantities as pq, tcnet
    >>> cell = tcnet.load_model("gif", C="200 pF", Delta_v="1 mV", t_refractory="4 ms")
    >>> samples = np.random.default_rng(1).normal(250, 200, 4000).repeat(50)
    >>> current = neo.AnalogSignal(samples, "pA", sampling_period=0.1 * pq.ms)
    >>> run = tcnet.simulate(cell, tcnet.RecordedCurrent(current), duration="20 s", record="v")
    >>> fit = tcnet.fit((run.signals("v")[0], current), spikes=run.spiketrains, trials=16)
    >>> round(float(fit.model.parameters["C"]) * 1e12, -1)  # in pF
    200.0
    """
    fitting = _FitOptions(
        trials=whole_number(trials, "The number of trials", 2, MAX_TRIALS),
        seed=checked_seed(seed),
        time_constants=_checked_time_constants(time_constants),
        refractory=_checked_refractory(refractory),
    )
    if test is None and test_spikes is not None:
        raise TcnetError("test_spikes belong to a test recording. Give that too, as test.")
    if test is None and (test_current is not None or test_sweeps is not None):
        given = option("test_current" if test_current else "test_sweeps")
        raise TcnetError(
            f"{given} belongs to a test recording. Give that too, with {option('test')}."
        )
    reading = SweepOptions(
        channel=channel,
        channel_unit=channel_unit,
        current_channel=current_channel,
        current_unit=current_unit,
        sweeps=sweeps,
        where=where,
        rate=rate,
        unit=unit,
        variable=variable,
    )
    for_training = ClampRecording(
        training,
        reading=reading,
        threshold=threshold,
        spikes=spikes,
        current_file=current,
        current_delay=current_delay,
    )
    training_samples = load_sweeps(for_training)
    if test is None:
        return _fit_and_score(train_test_split(training_samples, None), fitting)
    for_test = ClampRecording(
        test,
        is_test=True,
        reading=replace(reading, sweeps=test_sweeps),
        threshold=threshold,
        spikes=test_spikes,
        current_file=test_current,
        current_delay=test_current_delay,
    )
    return _fit_and_score(train_test_split(training_samples, load_sweeps(for_test)), fitting)


@dataclass(frozen=True)
class _FitOptions:
    """The options of `fit` that are not about reading, checked and in seconds."""

    trials: int
    seed: int
    time_constants: np.ndarray
    # None if it is to be estimated.
    refractory: float | None


def _fit_and_score(split: TrainTestSplit, options: _FitOptions) -> Fit:
    """Each kind of model, fitted to the training sweeps and run against the test sweeps."""
    taus = options.time_constants
    width = bin_size(split.training[0]) * split.training[0].period
    if options.refractory and options.refractory < width * (1 - 1e-9):
        raise TcnetError(f"The refractory period must be at least one bin, {width * 1e3:g} ms.")
    templates = [template(kind, len(taus)) for kind in reversed(TITLES)]
    # These matrices are too narrow to gain from threads, which would only starve the compiler.
    with scoring.building(templates, split.test[0]), threadpool_limits(1, "blas"):
        refractory = options.refractory or choose_refractory(split.training, taus)
        estimates = estimate_models(binned(split.training, refractory, taus))
        models = {kind: fitted_model(kind, estimate) for kind, estimate in estimates.items()}
        cell = scoring.recorded_activity(split)
        scores, predicted = {}, {}
        # In the order of their builds, so that scoring need not wait for the last.
        for kind in reversed(models):
            scores[kind], predicted[kind] = scoring.score(
                models[kind], split, cell, options.trials, options.seed
            )
    for kind in TITLES.keys() - models.keys():
        warn(f"No stable {TITLES[kind]} fits this recording, so it is left out.")
    if len(split.test) == 1:
        warn("Md* and relative gamma need repeated test sweeps; with one, read the plain gamma.")
    return Fit(
        chosen=simplest_adequate(estimates),
        models=models,
        scores={kind: scores[kind] for kind in models},
        settings={kind: _settings(estimate) for kind, estimate in estimates.items()},
        recorded=cell,
        predicted={kind: predicted[kind] for kind in models},
        cell_reliability=scoring.reliability(cell),
        summary=split.summary,
    )


def _checked_refractory(given: QuantityLike | None) -> float | None:
    return None if given is None else positive_si(given, "ms", "The refractory period")


def _checked_time_constants(given: QuantityLike) -> np.ndarray:
    taus = np.unique(to_si_array(given, "ms", "time_constants"))
    if not (1 <= len(taus) <= _MOST_TIME_CONSTANTS and np.isfinite(taus).all() and taus[0] >= 1e-3):
        raise TcnetError(f"Give 1 to {_MOST_TIME_CONSTANTS} time constants, each of 1 ms or more.")
    return taus


def _settings(estimate: FittedParameters) -> FitSettings:
    terms = estimate.terms
    return {
        "spike_triggered": terms.spike_triggered,
        "subthreshold": terms.subthreshold,
        "coupled": terms.coupled,
        "rectifying": terms.rectifying,
        "zeroed": terms.zeroed,
        "instrumented": terms.instrumented,
        "shrinkage": estimate.shrinkage,
        "drift_removed": estimate.drifts,
        "refractory_ms": round(1e3 * float(estimate.values["t_refractory"]), 9),
        "held_out_bits_per_spike": estimate.bits_per_spike,
    }
