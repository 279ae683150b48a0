"""The model as it is. Unless it has a reliability to explain, nothing else is run."""

from collections.abc import Sequence

import numpy as np

from tcnet.engine.notes import HIGHEST_RATE_HZ
from tcnet.errors import DivergenceError, TcnetError, either, option, warn
from tcnet.explanation.changes import Change
from tcnet.explanation.effects import why_no_score
from tcnet.explanation.equal_rate import in_short
from tcnet.explanation.stages import Scored, Stage, Stages
from tcnet.explanation.statistics import mean_of

# Below this, a score says more about the control's luck than about the cell.
_LEAST_DRIVEN = 0.01


def checked_original(stages: Stages, stage: Stage) -> Scored:
    """Its scores, or an error that says why a ranking would mean nothing."""
    (original,) = stages.run(stage)
    plan, population = stage.study.plan, stage.study.scoring.population
    name = plan.name if plan.is_cell else population
    if original.diverged:
        raise DivergenceError(
            f"With the model as it is, {original.diverged}. Check its values, or shorten the step."
        )
    if original.rate > HIGHEST_RATE_HZ and np.isnan(original.driven).any():
        raise TcnetError(
            f"There is nothing to explain, since {name} fires at {original.rate:,.0f} Hz, which no "
            "neuron does. Check the units of its currents, or add a refractory period."
        )
    if why := why_no_score(original, name):
        raise TcnetError(
            f"There is nothing to explain, since {why}. Raise its steady "
            f"current or the strength of its input with {option('set')}, or run longer trials."
        )
    if not original.trials_differ:
        way_out = either(command_line="--noise CURRENT", python="the model's with_noise")
        if plan.is_script:
            way_out = "a term in xi, or a random input that is not frozen"
        raise TcnetError(
            f"All trials of {name} are identical, since nothing differs between them. Any value "
            f"of any parameter would be perfectly reliable. Add noise, with {way_out}."
        )
    if (driven := mean_of(original.driven)).ci[0] <= _LEAST_DRIVEN:
        raise TcnetError(
            f"The input does not clearly drive {name}: its driven score is {driven.value:z.3f} "
            f"(95 % interval {driven.ci[0]:z.3f} to {driven.ci[1]:z.3f}), so a ranking would be "
            f"one of chance. Strengthen the input or lower the noise with {option('set')}, or run "
            "more or longer trials."
        )
    return original


def warn_of_gaps(changes: Sequence[Change], sides: Sequence[Scored]) -> None:
    """Name each side that diverged."""
    values = [(change.name, value) for change in changes for value in (change.before, change.after)]
    for (name, value), side in zip(values, sides, strict=True):
        if side.diverged:
            message = (
                f"At {name} = {in_short(value)}, {side.diverged}. Try values nearer to the "
                "model's, or a shorter step."
            )
            warn(message)
