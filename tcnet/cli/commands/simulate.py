"""`tcnet simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli.options import (
    ModelOrScript,
    ParameterSetsFile,
    PopulationName,
    RecordDt,
    RunOptions,
    with_shared_options,
)
from tcnet.cli.output import CheckFlag, JsonFlag, note
from tcnet.cli.run_output import show_run
from tcnet.errors import TcnetError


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
    parameter_sets: ParameterSetsFile = None,
    record_dt: RecordDt = "0.1 ms",
) -> None:
    """Run noisy trials of a cell, a network or a Brian2 script."""
    from tcnet.cli.subject import SubjectRequest, check_not_set, subject_of
    from tcnet.io.parameter_sets import ParameterSets
    from tcnet.units import to_si

    _check_outputs(out, plot)
    if control and options.trials == 1:
        raise TcnetError("--control compares trials with each other. Ask for more: --trials 30.")
    sets = ParameterSets.read(parameter_sets) if parameter_sets else None
    request = SubjectRequest(model, options, sets=sets, population=population, record=record or ())
    # With parameter sets, --cell chooses a row.
    subject = subject_of(request, None if sets else cell)
    check_not_set(request, subject)
    run = tcnet.simulate(
        subject.model,
        subject.stimulus,
        set=subject.following,
        parameter_sets=sets,
        record=record or (_record_for_plot(subject.model) if plot else ()),
        record_dt=record_dt,
        control=control,
        check=check,
        **options.keywords,
    )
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
    show_run(run, population, cell, json)


def _check_outputs(out: Path | None, plot: Path | None) -> None:
    """Refuse a format that cannot be written, before the time is spent."""
    if out:
        from tcnet.io.writing import check_run_path

        check_run_path(out)
    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)


def _record_for_plot(subject: object) -> list[str]:
    """What a figure needs of a cell. A network that records nothing is given a few voltages."""
    from tcnet.model import definition_of
    from tcnet.model.meaning import meaning_of
    from tcnet.network import definition_of_network
    from tcnet.network.elements import Population

    def voltages(model: tcnet.Model) -> list[str]:
        meaning = meaning_of(definition_of(model).system)
        return sorted(meaning.potentials or meaning.voltage_candidates)

    if isinstance(subject, tcnet.Model):
        return voltages(subject) or list(definition_of(subject).system.stored)
    if isinstance(subject, tcnet.Network) and not definition_of_network(subject).records:
        for name, cells in definition_of_network(subject).of(Population).items():
            shown = sorted({cells.size * k // 6 for k in (1, 3, 5)})
            for voltage in voltages(cells.model):
                subject.record(f"{name}.{voltage}", cells=shown)
    return []
