"""What a notebook shows of a sweep: what was varied, and the range of each score."""

import textwrap

import numpy as np

from tcnet.sweeps.columns import Column
from tcnet.sweeps.output.table import IS_OK, STATUSES, Table
from tcnet.text import as_html, counted

_LONGEST_RULE = 100


def summary_as_html(table: Table, finding: str) -> str:
    """`finding` is that of the sweep's check, or empty. No spikes are read."""
    plan, counts = table.store.plan, np.bincount(table.status, minlength=len(STATUSES))
    size = f"{counted(plan.space.size, 'point')}, each with {counted(plan.trials, 'trial')}"
    if table.store.scoring.driven:
        size += " and a control"
    if plan.space.repeats > 1:
        size += f". They include {plan.space.repeats} input seeds for each set of values"
    gaps = [f" {n:,} {STATUSES[k]}." for k, n in enumerate(counts) if n and k != IS_OK]
    axes = [[axis.name, textwrap.shorten(axis.rule, _LONGEST_RULE)] for axis in plan.space.axes]
    axes += [[name, rule] for name, rule in plan.space.followers.rules.items()]
    return as_html(
        f"Sweep of {plan.name}",
        f"{size}.{''.join(gaps)}",
        [["parameter", "values"], *axes],
        [["score", "range", "highest at"], *(_row(table, column) for column in table.columns)],
        finding,
        f"It is stored in {table.store.folder}.",
    )


def _row(table: Table, column: Column) -> list[str]:
    values = table.scores[column.name]
    defined = values[~np.isnan(values)]
    if not defined.size:
        return [column.name, "undefined", ""]
    if column.categories:
        return [column.name, ", ".join(str(column.shown(k)) for k in np.unique(defined)), ""]
    span = f"{defined.min():z.3g} to {defined.max():z.3g} {column.unit}".rstrip()
    return [column.name, span, table.store.plan.space.in_words(int(np.nanargmax(values)))]
