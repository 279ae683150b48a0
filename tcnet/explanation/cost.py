"""What an explanation will cost, before it is run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tcnet.explanation.results import EFFECTS
from tcnet.explanation.stages import STAGES, Stage, Stages
from tcnet.sweeps.cost import Cost, check_fits, estimate
from tcnet.sweeps.filling import cost_of_filling

# Equal rates take the sides once more, and the search for their currents about half as much.
_EQUAL_RATE_FACTOR = 1.5


def cost_of(stages: Stages, known: Sequence[Stage], overwrite: bool) -> Cost:
    """The `known` stages are timed, and the equal rates are taken to cost in proportion."""
    costs = [_cost_of_stage(stages, stage, overwrite) for stage in known]
    sides = costs[1]
    if sides.points_left < sides.points:
        sides = _cost_of_stage(stages, known[1], afresh=True)
    folder = stages.folder
    is_done = folder and (folder / EFFECTS).exists() and any((folder / STAGES).glob("equal-rate-*"))
    share = 0 if is_done and not overwrite else _EQUAL_RATE_FACTOR
    cost = Cost(
        points=sum(cost.points for cost in costs) + round(_EQUAL_RATE_FACTOR * sides.points),
        points_left=sum(cost.points_left for cost in costs) + round(share * sides.points),
        workers=sides.workers,
        seconds=sum(cost.seconds for cost in costs) + share * sides.seconds,
        disk_bytes=sum(cost.disk_bytes for cost in costs) + round(share * sides.disk_bytes),
        free_bytes=sides.free_bytes,
    )
    if folder:
        check_fits(folder, cost.points_left, cost.disk_bytes)
    return cost


def _cost_of_stage(stages: Stages, stage: Stage, afresh: bool) -> Cost:
    study = stage.study
    if store := stages.store(stage):
        return cost_of_filling(store, study.simulation, replace(stages.how, overwrite=afresh))
    cost = estimate(study, study.all_work(), stages.how.machines.count_cores(), Path.cwd())
    return replace(cost, disk_bytes=0)
