"""A check in plain words."""

from collections.abc import Iterator

import numpy as np

from tcnet.engine.check.chaos import NEGLIGIBLE
from tcnet.engine.check.differences import (
    DRIFT,
    SHARE_OF_RANGE,
    TOLERANCE,
    Response,
    discrepancy,
    tolerance_at,
)
from tcnet.engine.check.noise import has_random_functions, has_white_noise
from tcnet.engine.check.reference import Reference, SecondOpinion
from tcnet.engine.check.sample import Sample
from tcnet.errors import option
from tcnet.inputs.draws import is_random
from tcnet.inputs.stimulus import Stimulus
from tcnet.io.accuracy import Check

AT_REST = (
    "Nothing could be checked: the sample has no spikes and stays at rest, as it would at any "
    "step. Check a run with an input that moves the cell."
)
TOO_LARGE = (
    "Nothing could be checked: one fixed draw of this network's background and noise would not "
    "fit in memory. Check a smaller network of the same cells, or shorten the lead-in."
)


def finding(check: Check, reference: Reference, run: Response, opinion: SecondOpinion) -> str:
    """The verdict, and what to do about it."""
    sample, parts = reference.sample, []
    if sample.is_traced:
        parts.append("The sample has no spikes, so spike times were not checked.")
    if opinion.dissenter:
        parts.append(
            f"{_subject(check, sample)} depend on the solver: at very fine steps, "
            f"{opinion.dissenter} settles on another result than the integrator of this run. A "
            "shorter step is no cure. Look for a jump in the equations, or for a start at an "
            "unstable rest."
        )
    elif check.verdict == "holds":
        parts += _it_holds(check, reference)
    elif check.verdict == "chaos":
        parts += _it_is_chaotic(check, sample)
    else:
        parts += _it_fails(check, reference, run)
    return " ".join(filter(None, parts))


def _it_holds(check: Check, reference: Reference) -> Iterator[str]:
    sample = reference.sample
    yield f"{_subject(check, sample)} hold at {_settings(sample)}{_over(sample)}."
    if check.worst_error_ms is not None:
        count = reference.response.count
        yield f"Among {count:,}, the largest error is {check.worst_error_ms:.2g} ms."
    if (check.worst_error_ms or 0) > TOLERANCE * 1e3:
        yield f"That is a slow drift: the rate is right to {DRIFT * 100:g} %."
    if check.is_chaotic:
        yield "But tiny differences grow in this model, so a longer run will not hold."


def _it_is_chaotic(check: Check, sample: Sample) -> list[str]:
    return [
        "The model is chaotic here: tiny differences grow.",
        f"{_subject(check, sample)} agree with those at a finer step {_until(check)}, and a change "
        f"of {NEGLIGIBLE * 100:g} % in the parameters parts them about as soon.",
        f"So {_settings(sample)} is not to blame, and a shorter one only puts off the parting.",
        _rates(check),
        "Rely on rates and other statistics, and not on single times.",
    ]


def _it_fails(check: Check, reference: Reference, run: Response) -> Iterator[str]:
    sample = reference.sample
    subject, settings = _subject(check, sample), _settings(sample)
    if run.diverged:
        yield f"At {settings}, the sample diverges {run.diverged}."
    elif check.agrees_until_ms is None:
        yield f"{subject} could not be confirmed at {settings}."
    else:
        yield f"{subject} do not hold at {settings}: they agree {_until(check)}."
    if check.worst_error_ms is not None and not check.is_chaotic:
        yield f"The largest error is {check.worst_error_ms:.3g} ms."
    errors = discrepancy(run, reference.response).errors
    if not (sample.is_traced or check.is_chaotic) and 0 < (off := np.mean(errors > 1)) < 0.2:
        yield f"Only {off * 100:.2g} % of the spikes are off."
    if run.count != reference.response.count:
        yield _rates(check)
    yield _remedy(check, reference)


def _subject(check: Check, sample: Sample) -> str:
    return f"The traces of {check.compared}" if sample.is_traced else "The spikes"


def _settings(sample: Sample) -> str:
    step = f"a step of {_ms(sample.simulation.dt)}"
    return f"{step} in single precision" if sample.simulation.precision == "single" else step


def always_diverges(reference: Reference) -> str:
    return (
        f"The sample diverges even at a step of {_ms(reference.dt)}, so a shorter step is "
        "unlikely to help. Check the equations and their values."
    )


def method(reference: Reference, opinion: SecondOpinion) -> str:
    """What was compared with what."""
    sample = reference.sample
    confirmed = f", which {opinion.solver} confirms" if opinion.solver else ""
    parts = [on(sample), f"It was compared with a step of {_ms(reference.dt)}{confirmed}."]
    if not (opinion.solver or opinion.dissenter):
        parts.append("No independent solver could confirm that, so only the step was checked.")
    if sample.is_traced:
        parts.append(
            f"A trace may be off by {SHARE_OF_RANGE * 100:g} % of its range, and be shifted by "
            f"{_ms(float(tolerance_at(sample.lead_in + sample.duration)))}."
        )
    else:
        parts.append(
            f"A spike may be off by {_ms(TOLERANCE)}, or drift by {_ms(DRIFT)} for each second if "
            f"every interval is right to {_ms(TOLERANCE)}."
        )
    return " ".join(parts)


def on(sample: Sample) -> str:
    """What the sample is, and what it leaves unchecked."""
    simulation, circuit = sample.simulation, sample.simulation.circuit
    part = f"the first {sample.duration:g} s of " if sample.is_cut_short else ""
    stimuli: list[Stimulus] = [source.train for source in circuit.sources.values()]
    stimuli += [injection.waveform for injection in circuit.injections.values()]
    inputs = ", with one fixed draw of its random input" if any(map(is_random, stimuli)) else ""
    parts = [f"The sample is {part}one trial{inputs}."]
    if sample.has_stand_in:
        parts.append(
            "With the noise off there were too few spikes, so smooth frozen noise of the same "
            "power stood in for it."
        )
    if has_white_noise(simulation):
        state = "White noise itself was off" if sample.has_stand_in else "The noise was off"
        parts.append(f"{state}, so how the step treats it was not checked.")
    if has_random_functions(simulation):
        parts.append(
            "rand(), randn() and poisson() were held at typical values, so what they decide, such "
            "as a random threshold or release, was not checked."
        )
    return " ".join(parts)


def variables(sample: Sample) -> str:
    """The names of what is traced."""
    return ", ".join(dict.fromkeys(name for names in sample.traced.values() for name in names))


def settings_advised(dt_ms: float, precision: str | None, present: str) -> str:
    """A step, and the precision if that must change, as the user would type them."""
    double = f" and {option('precision', 'double')}" if precision != present else ""
    return option("dt", f"{dt_ms:g}ms") + double


def _remedy(check: Check, reference: Reference) -> str:
    simulation = reference.sample.simulation
    chaos = ""
    if check.is_chaotic:
        chaos = "The model is also chaotic, so no step keeps the times for long. "
    if check.advised_dt_ms is None:
        return (
            f"{chaos}No step down to {_ms(reference.dt)} was found to do. Try a shorter run, and "
            "look for a jump or a very fast variable in the equations."
        )
    advice = settings_advised(check.advised_dt_ms, check.advised_precision, simulation.precision)
    if check.advised_dt_ms > 0.995e3 * simulation.dt:
        advice = option("precision", "double")
    if check.is_chaotic:
        return f"{chaos}But this run adds an error of its own, which {advice} removes."
    return f"Use {advice}: the sample then holds{_over(reference.sample)}."


def _over(sample: Sample) -> str:
    return f", over the first {sample.duration:g} s" if sample.is_cut_short else ""


def _until(check: Check) -> str:
    time = check.agrees_until_ms
    return f"up to {check.sample_ms if time is None else time:.4g} ms"


def _rates(check: Check) -> str:
    if check.rate_hz is None or check.reference_rate_hz is None or check.compared != "spikes":
        return ""
    return f"The rate is {check.rate_hz:.4g} Hz, against {check.reference_rate_hz:.4g} Hz."


def _ms(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms"
