"""Choosing a sample that can fail, and judging it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from tcnet.engine.check import sentences
from tcnet.engine.check.chaos import ChaoticStandard, grows_tiny_differences
from tcnet.engine.check.differences import Response, discrepancy
from tcnet.engine.check.noise import has_white_noise, longest_sample
from tcnet.engine.check.reference import Reference, SecondOpinion, second_opinion
from tcnet.engine.check.sample import Sample
from tcnet.engine.simulation import Simulation
from tcnet.errors import DivergenceError, TcnetWarning, warn
from tcnet.io.accuracy import Check

# The length of a sample from its first spike on, and that times its cells, in seconds.
_SHORTEST, _LONGEST, _CELL_SECONDS = 0.25, 5.0, 200.0
# Below this step, the sample is shorter in proportion.
_SHORT_STEP = 10e-6
_TOO_SHORT = 0.02
_ROUND_STEPS = [float(f"{digits}e-{power}") for power in range(3, 9) for digits in (5, 2.5, 1)]
# An advised step keeps within this share of the tolerance, so that it passes a check of its own.
_MARGIN = 0.75


def check_simulation(
    simulation: Simulation, seed: int, input_seed: int | None, workers: int | None
) -> Check:
    """Check trial 0 of a simulation."""
    if (longest := longest_sample(simulation)) < min(_TOO_SHORT, simulation.duration):
        return Check(None, "unchecked", sentences.TOO_LARGE, "Nothing was run.")
    duration = simulation.duration if longest >= simulation.duration else round(longest, 2)
    input_seed = seed if input_seed is None else input_seed
    whole = Sample(simulation, seed, input_seed, workers, duration, simulation.lead_in)
    with warnings.catch_warnings():
        # The run itself has given these, and those for other steps would confuse.
        warnings.simplefilter("ignore", TcnetWarning)
        return _judged(*_telling_sample(whole))


def tell_unless_it_agrees(check: Check) -> Check:
    if not check.agrees:
        warn(check.finding)
    return check


@contextmanager
def with_advice(check: Callable[[], Check] | None) -> Iterator[None]:
    """If the run within diverges, add to its error what a check finds."""
    try:
        yield
    except DivergenceError as error:
        if check is None:
            raise
        found = check()
        if found.verdict in ("holds", "chaos"):
            advice = "The check's sample, which is trial 0 with no noise, does not diverge."
        else:
            advice = f"The check says: {found.finding}"
        raise DivergenceError(f"{error} {advice}") from None


def _telling_sample(whole: Sample) -> tuple[Reference, Response]:
    """The plainest sample with something to compare: its reference, and the run as it is."""
    simulation = whole.simulation
    settings = simulation.dt, simulation.precision
    (run,) = whole.as_run(*settings)
    if has_white_noise(simulation) and not run.diverged and _lacks_spikes(run):
        whole = replace(whole, has_stand_in=True)
        (run,) = whole.as_run(*settings)
    length = min(_LONGEST, _CELL_SECONDS / whole.cells) * min(1, simulation.dt / _SHORT_STEP)
    # Stimuli may begin late. Without spikes there is no telling when, so the sample is long.
    firsts = [[train[0] for train in cells if len(train)] for cells in run.spikes.values()]
    start = max((float(min(times)) for times in firsts if times), default=5 * length)
    sample = whole
    if not run.diverged and (end := round(start + max(length, _SHORTEST), 2)) < whole.duration:
        sample = replace(whole, duration=end)
        (run,) = sample.as_run(*settings)
    if run.trains:
        reference = Reference.of(sample)
        if reference.response.count or (run.count and not run.diverged):
            return reference, run
    sample = replace(sample, is_traced=True)
    return Reference.of(sample), sample.as_run(*settings)[0]


def _lacks_spikes(run: Response) -> bool:
    """Whether some population fires too little to show an error. A first spike may be a kick's."""
    return not run.spikes or any(max(map(len, cells)) < 3 for cells in run.spikes.values())


def _judged(reference: Reference, run: Response) -> Check:
    """The verdict on a run: it holds, chaos parts it from the reference, or its step is wrong."""
    sample = reference.sample
    is_chaotic = grows_tiny_differences(reference)
    if not is_chaotic:
        reference = reference.refined()
    truth = reference.response
    if truth.diverged:
        return Check(False, "error", sentences.always_diverges(reference), sentences.on(sample))
    gap = discrepancy(run, truth)
    if sample.is_traced and gap.is_within() and not truth.moving.any():
        return Check(None, "unchecked", sentences.AT_REST, sentences.on(sample))
    holds = gap.is_within() and reference.doubt.is_within()
    is_chaotic = is_chaotic or reference.doubt.is_abrupt
    if is_chaotic and not holds:
        standard = ChaoticStandard(reference)
        does: Callable[[float, str], bool] = standard.is_met_by
        is_sound = does(sample.simulation.dt, sample.simulation.precision)
        opinion = second_opinion(standard.opening, standard.truth, standard.holds_long_enough)
    else:

        def does(dt: float, precision: str) -> bool:
            return discrepancy(sample.as_run(dt, precision)[0], truth).is_within(_MARGIN)

        is_sound, opinion = holds, SecondOpinion()
        if reference.doubt.is_within():
            opinion = second_opinion(sample, truth, lambda its: discrepancy(its, truth).is_within())
    can_advise = not (is_sound or opinion.dissenter) and (is_chaotic or reference.doubt.is_within())
    dt, precision = _advice(reference, does) if can_advise else (None, None)
    is_sound = is_sound and not opinion.dissenter
    check = Check(
        agrees=holds and is_sound,
        verdict="error" if not is_sound else "holds" if holds else "chaos",
        finding="",
        method=sentences.method(reference, opinion),
        worst_error_ms=None if sample.is_traced or gap.worst_lag is None else gap.worst_lag * 1e3,
        agrees_until_ms=None if gap.is_within() or run.diverged else max(0, gap.parts_at) * 1e3,
        is_chaotic=is_chaotic,
        advised_dt_ms=dt and float(f"{dt * 1e3:.12g}"),
        advised_precision=precision,
        compared=sentences.variables(sample) if sample.is_traced else "spikes",
        sample_ms=round(sample.duration * 1e3, 9),
        solver=opinion.solver,
        rate_hz=run.rate,
        reference_rate_hz=truth.rate,
    )
    return replace(check, finding=sentences.finding(check, reference, run, opinion))


def _advice(
    reference: Reference, does: Callable[[float, str], bool]
) -> tuple[float, str] | tuple[None, None]:
    """The longest round step that does, and not by luck: the next shorter one must do too."""
    simulation = reference.sample.simulation
    steps = [dt for dt in _ROUND_STEPS if 1.5 * reference.dt <= dt < 0.99 * simulation.dt]
    if simulation.precision == "single" and does(simulation.dt, "double"):
        return simulation.dt, "double"
    for precision in dict.fromkeys([simulation.precision, "double"]):
        found = None
        for dt in steps:
            if not does(dt, precision):
                found = None
            elif found:
                break
            else:
                found = dt
        if found:
            return found, precision
    return None, None
