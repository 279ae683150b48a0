"""A sweep's table, handed to the map."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import unknown
from tcnet.sweeps.columns import CORRECTED, DRIVEN, HIGH, LOW
from tcnet.sweeps.output.table import IS_DIVERGED, IS_PENDING, Table
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.storage import Store
from tcnet.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(table: Table, names: Sequence[str] | None = None) -> "Figure":
    """The map of some columns, or of all."""
    from tcnet.plots.maps import Layer, Map, Parameter, plot_map

    space, columns = table.store.plan.space, {each.name: each for each in table.columns}
    for name in names or ():
        if name not in columns:
            raise unknown("mapped measure", name, columns)
    dimensions = list(dict.fromkeys(axis.dimension for axis in space.axes))
    shape = (*(space.sizes[name] for name in dimensions), space.repeats)
    parameters = [
        Parameter(
            axis.name,
            axis.unit,
            axis.values,
            dimensions.index(axis.dimension),
            axis.log,
            not axis.is_on_grid,
        )
        for axis in space.axes
    ]

    def interval(name: str) -> tuple[np.ndarray, np.ndarray] | None:
        if columns[name].suffix != DRIVEN:
            return None
        low, high = (table.scores[columns[name].base + end].reshape(shape) for end in (LOW, HIGH))
        return low, high

    layers = [
        Layer(
            each.label,
            each.unit,
            table.scores[each.name].reshape(shape),
            each.categories,
            each.kind == "agreement",
            each.suffix == DRIVEN,
            interval(each.name),
        )
        for each in (columns[name] for name in names or columns)
    ]
    status = table.status.reshape(shape)
    data = Map(parameters, layers, status == IS_DIVERGED, status == IS_PENDING)
    drawn = [columns[name] for name in names or columns if columns[name].kind == "agreement"]
    subtitle = summary(table.store)
    if any(not each.suffix for each in drawn):
        subtitle += ", raw scores include chance and the shared start"
    elif any(each.suffix == CORRECTED for each in drawn):
        subtitle += ", corrected scores include the shared start"
    return plot_map(data, table.store.plan.name, subtitle)


def summary(store: Store) -> str:
    """What each point stands for, in a line."""
    plan, scoring = store.plan, store.scoring
    # A script's constants can change its duration and its number of cells.
    length = "" if plan.is_script else f" of {plan.duration:g} s"
    parts = [f"{counted(plan.trials, 'trial')}{length} at each point", *_poisson_inputs(plan)]
    parts += [f"{name} = {rule}" for name, rule in plan.space.followers.rules.items()]
    if lead_in := plan.simulation.get("lead_in"):
        parts.append(f"after a lead-in of {lead_in}")
    for name, settings in scoring.settings.items():
        parts += [f"{name}.{key} = {scoring.measure(name).in_words(key)}" for key in settings]
    if (scoring.start, scoring.stop) != (0, plan.duration):
        parts.append(f"scored from {scoring.start:g} s to {scoring.stop:g} s")
    if not plan.is_cell:
        cells = scoring.cells
        which = f"mean of {len(cells)} cells" if len(cells) > 1 else f"cell {cells[0]}"
        if plan.is_script and len(cells) == plan.populations[scoring.population]:
            which = "all cells"
        parts.append(f"{which} of {scoring.population}")
    return ", ".join(parts)


def _poisson_inputs(plan: SweepPlan) -> Iterator[str]:
    """Those of a lone cell, each with its rate unless that changes from point to point."""
    changing = {axis.name for axis in plan.space.axes} | plan.space.followers.rules.keys()
    parameters = plan.simulation["parameters"]
    for element in plan.simulation["elements"] if plan.is_cell else ():
        rate = f"{element['name']}.rate"
        if "Poisson" in str(element.get("kind")) and rate in parameters:
            words = "frozen Poisson input" if element["frozen"] else "Poisson input"
            yield words if rate in changing else f"{words} at {parameters[rate]}"
