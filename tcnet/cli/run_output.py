"""What `tcnet simulate` shows of a run: as tables, or as the entries of its JSON."""

from typing import TYPE_CHECKING

import tcnet
from tcnet.cli.output import check_as_json, note, print_json, print_table, scores_as_json
from tcnet.text import aligned

if TYPE_CHECKING:
    from tcnet.io.run import Run

# The annotations of a run that go into its JSON.
_FACTS = "model", "parameters", "duration", "dt", "path", "precision", "lead_in", "seed"
# A population, which a lone cell need not name, and a cell's number in it.
_Cell = tuple[str | None, int]
_SPIKES_SHOWN = 6


def show_run(run: "Run", population: str | None, cell: int | None, json: bool) -> None:
    """Its populations or its parameter sets, and the trials of the one cell that is chosen."""
    facts = {key: run.annotations[key] for key in _FACTS if key in run.annotations}
    chosen: _Cell | None = None, 0
    if "populations" in run.annotations:
        chosen = _chosen_cell(run, population, cell)
        facts["populations"] = _populations(run, population)
        if json and "parameter_sets" in run.annotations:
            facts["parameter_sets"] = _sets_as_json(run)
        if not json:
            _print_overview(run, facts["populations"])
            print(end="\n" if chosen else "")
    if chosen:
        facts |= _report_cell(run, chosen, json)
    elif run.control:
        several = len(run.annotations["populations"]) > 1
        options = "--population and --cell" if several else "--cell"
        note(f"To score what the input drives, choose a cell with {options}.")
    if json:
        print_json(facts | check_as_json(run.check))
    elif run.check:
        print(f"\n{run.check}")


def _populations(run: "Run", chosen: str | None) -> dict[str, dict[str, float]]:
    """The size and the rate of each, and of the subgroup that was chosen, if one was."""
    populations = dict(run.annotations["populations"])
    if chosen and (subgroup := run.annotations.get("subgroups", {}).get(chosen)):
        size = subgroup[2]
        trains = [train for k in range(size) for train in run.trains(chosen, k)]
        rate = sum(map(len, trains)) / len(trains) / float(trains[0].duration.rescale("s"))
        populations[chosen] = {"cells": size, "rate_hz": rate}
    return populations


def _print_overview(run: "Run", populations: dict[str, dict[str, float]]) -> None:
    if "parameter_sets" not in run.annotations:
        rows = (
            (name, each["cells"], f"{each['rate_hz']:.2f}") for name, each in populations.items()
        )
        print_table(("population", "cells", "rate (Hz)"), rows)
        return
    rates = _rates_of_sets(run)
    columns = _table_of_sets(run)
    for name, of_sets in rates.items():
        title = "rate (Hz)" if len(rates) == 1 else f"rate of {name} (Hz)"
        columns[title] = [f"{rate:.2f}" for rate in of_sets]
    table = [[str(k), *row] for k, row in enumerate(zip(*columns.values(), strict=True))]
    print(aligned([["set", *columns], *table]))


def _table_of_sets(run: "Run") -> dict[str, list[str]]:
    """The columns as they were given, and then the values that rules have made of them."""
    columns = dict(run.annotations["parameter_sets"])
    for name, values in run.annotations.get("followers", {}).get("used", {}).items():
        columns[f"{name}_used" if name in columns else name] = values
    return columns


def _rates_of_sets(run: "Run") -> dict[str, list[float]]:
    """For each population of cells, its rate in each parameter set."""
    populations, inputs = run.annotations["populations"], run.annotations["inputs"]
    return {name: each["rates_hz"] for name, each in populations.items() if name not in inputs}


def _sets_as_json(run: "Run") -> list[dict[str, object]]:
    """Each row with its rates. A lone cell's has its spikes too."""
    table, rates = _table_of_sets(run), _rates_of_sets(run)
    found = []
    for k, row in enumerate(zip(*table.values(), strict=True)):
        entry: dict[str, object] = {"parameters": dict(zip(table, row, strict=True))}
        if "subgroups" in run.annotations or not rates:
            entry["rates_hz"] = {name: of_sets[k] for name, of_sets in rates.items()}
        else:
            (of_sets,) = rates.values()
            entry["rate_hz"] = of_sets[k]
            entry["spike_times_ms"] = [train.magnitude for train in run.trains(cell=k)]
        found.append(entry)
    return found


def _chosen_cell(run: "Run", population: str | None, cell: int | None) -> _Cell | None:
    """The cell of a network or a script that was named, or the only one that there is."""
    sizes = {name: each["cells"] for name, each in run.annotations["populations"].items()}
    cells = [name for name in sizes if name not in run.annotations["inputs"]]
    name = population or (cells[0] if len(cells) == 1 else None)
    if cell is not None:
        return name, cell
    if population:
        # This raises if the name is unknown.
        run.trains(population)
    if name and sizes.get(name) == 1:
        return name, 0
    if population:
        note(f"To see the spikes of a cell of {population}, add its number: --cell 0.")
    return None


def _report_cell(run: "Run", cell: _Cell, json: bool) -> dict[str, object]:
    """One cell's spikes and any scores, as facts for the JSON. Without that, they are printed."""
    has_spikes = cell[0] or "populations" in run.annotations or run.spiketrains
    trains = run.trains(*cell) if has_spikes else []
    times = [train.magnitude.tolist() for train in trains] or [[] for _ in run.segments]
    seconds = float(trains[0].duration.rescale("s")) if trains else 1
    rates = [len(train) / seconds for train in times]
    facts: dict[str, object] = {"rate_hz": sum(rates) / len(rates), "spike_times_ms": times}
    scores = tcnet.reliability(trains) if run.control and trains else None
    if scores and run.control:
        facts["control_spike_times_ms"] = [t.magnitude for t in run.control.trains(*cell)]
        facts |= scores_as_json(scores)
    if not json:
        rows = (
            (trial, len(train), f"{rate:.2f}", " ".join(f"{t:.2f}" for t in train[:_SPIKES_SHOWN]))
            for trial, (train, rate) in enumerate(zip(times, rates, strict=True))
        )
        print_table(("trial", "spikes", "rate (Hz)", "first spikes (ms)"), rows)
        print(end=f"\n{scores}\n" if scores else "")
    return facts
