"""What an explanation will cost, before it is run."""

from collections.abc import Sequence

from tcnet.explanation.results import EFFECTS
from tcnet.explanation.stages import STAGES, Stages
from tcnet.sweeps.cost import Cost, check_fits
from tcnet.sweeps.filling import rehearse
from tcnet.sweeps.storage import Store

# Equal rates take the sides once more, and the search for their currents about half as much.
_EQUAL_RATE_FACTOR = 1.5


def cost_of(stages: Stages, stores: Sequence[Store], overwrite: bool) -> Cost:
    """The known stages are timed, and the equal rates are taken to cost in proportion."""
    runs = stages.simulation, stages.workers, stages.scheduler
    costs = [rehearse(store, *runs, overwrite) for store in stores]
    sides = (
        costs[1] if costs[1].points_left == costs[1].points else rehearse(stores[1], *runs, True)
    )
    folder = stages.folder
    is_done = (folder / EFFECTS).exists() and any((folder / STAGES).glob("equal-rate-*"))
    share = _EQUAL_RATE_FACTOR * (overwrite or not is_done)
    left = sum(cost.points_left for cost in costs) + round(share * sides.points)
    disk = sum(cost.disk_bytes for cost in costs) + round(share * sides.disk_bytes)
    check_fits(folder, left, disk)
    return Cost(
        sum(cost.points for cost in costs) + round(_EQUAL_RATE_FACTOR * sides.points),
        left,
        sides.workers,
        sum(cost.seconds for cost in costs) + share * sides.seconds,
        disk,
        sides.free_bytes,
    )
