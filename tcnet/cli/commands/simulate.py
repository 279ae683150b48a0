"""`tcnet simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli.options import (
    ModelOrScript,
    PopulationName,
    RunOptions,
    refuse_for_one_cell,
    with_shared_options,
)
from tcnet.cli.output import (
    CheckFlag,
    JsonFlag,
    check_as_json,
    note,
    print_json,
    print_table,
    scores_as_json,
)
from tcnet.errors import TcnetError

# The annotations of a run that go into its JSON.
_FACTS = (
    "model",
    "parameters",
    "duration",
    "dt",
    "path",
    "precision",
    "lead_in",
    "seed",
    "populations",
)
# A population, which a lone cell need not name, and a cell's number in it.
_Cell = tuple[str | None, int]


@with_shared_options
def simulate(
    model: ModelOrScript,
    options: RunOptions,
    record: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A variable to record and plot.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the run: .npz, .csv, .json or .nwb.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the voltage and the raster.")
    ] = None,
    json: JsonFlag = False,
    control: Annotated[
        bool,
        typer.Option(
            "--control",
            help="Also run each trial with its own copy of the input, and score what it drives.",
        ),
    ] = False,
    check: CheckFlag = False,
    population: PopulationName = None,
    cell: Annotated[
        int | None, typer.Option(metavar="K", help="Show and score this cell of that group.")
    ] = None,
) -> None:
    """Run noisy trials of a cell, a network or a Brian2 script."""
    from tcnet.engine.scripts.script import is_script
    from tcnet.model import definition_of
    from tcnet.network.loading import is_network
    from tcnet.units import to_si

    if out:
        from tcnet.io.writing import check_run_path

        check_run_path(out)
    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)
    if control and options.trials == 1:
        raise TcnetError("--control compares trials with each other. Ask for more: --trials 30.")
    simulated = partial(tcnet.simulate, control=control, check=check, **options.keywords)
    if is_script(model):
        run = simulated(model, set=options.script_settings(), record=record or ())
    elif is_network(model):
        network = options.network(model, population)
        if plot and not record:
            _record_samples(network)
        run = simulated(network, record=record or ())
    else:
        refuse_for_one_cell(population=population, cell=cell)
        own, stimulus = options.model_and_input(model)
        if plot and not record:
            system = definition_of(own).system
            record = ["v"] if "v" in system.equations else list(system.stored)
        run = simulated(own, stimulus, record=record or ())
    seconds = to_si(run.annotations["duration"], "s", "The duration")
    note(f"{run.name}: {options.trials} x {seconds:g} s on the {run.annotations['engine']}.")
    if run.control:
        note(run.control.annotations["control"])
    if out:
        tcnet.save_run(run, out)
        note(f"Wrote {out}.")
    if plot:
        tcnet.plots.save_figure(tcnet.plots.plot_run(run), plot)
        note(f"Wrote {plot}.")
    facts = {key: run.annotations[key] for key in _FACTS if key in run.annotations}
    chosen = _chosen_cell(run, population, cell) if "populations" in facts else (None, 0)
    if part := run.annotations.get("subgroups", {}).get(population):
        trains = [train for k in range(part[2]) for train in run.trains(population, k)]
        rate = sum(map(len, trains)) / len(trains) / float(trains[0].duration.rescale("s"))
        facts["populations"] = facts["populations"] | {
            population: {"cells": part[2], "rate_hz": rate}
        }
    if "populations" in facts and not json:
        rows = ((n, p["cells"], f"{p['rate_hz']:.2f}") for n, p in facts["populations"].items())
        print_table(("population", "cells", "rate (Hz)"), rows)
        print(end="\n" * bool(chosen))
    if chosen:
        facts |= _report_cell(run, chosen, json)
    elif control:
        note("To score what the input drives, choose a cell with --population and --cell.")
    if json:
        print_json(facts | check_as_json(run.check))
    elif run.check:
        print(f"\n{run.check}")


def _record_samples(network: "tcnet.Network") -> None:
    """The voltage of a few cells of each population, unless the network says what to record."""
    from tcnet.model import definition_of
    from tcnet.network import definition_of_network
    from tcnet.network.elements import Population

    own = definition_of_network(network)
    for name, cells in () if own.records else own.of(Population).items():
        if "v" in definition_of(cells.model).system.equations:
            network.record(f"{name}.v", cells=sorted({cells.size * k // 6 for k in (1, 3, 5)}))


def _chosen_cell(run: "tcnet.Run", population: str | None, cell: int | None) -> _Cell | None:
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


def _report_cell(run: "tcnet.Run", cell: _Cell, json: bool) -> dict[str, object]:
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
            (trial, len(train), f"{rate:.2f}", " ".join(f"{time:.2f}" for time in train[:6]))
            for trial, (train, rate) in enumerate(zip(times, rates, strict=True))
        )
        print_table(("trial", "spikes", "rate (Hz)", "first spikes (ms)"), rows)
        print(end=f"\n{scores}\n" if scores else "")
    return facts
