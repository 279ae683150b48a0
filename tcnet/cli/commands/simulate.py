"""`tcnet simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import tcnet
from tcnet.cli import options
from tcnet.cli.output import JsonFlag, note, print_json, print_table, scores_as_json
from tcnet.errors import TcnetError


def simulate(
    model: options.ModelName,
    settings: options.Settings = None,
    poisson: options.PoissonRate = None,
    dead_time: options.DeadTime = None,
    input_spikes: options.InputSpikes = None,
    unit: options.InputUnit = None,
    synapse: options.Synapse = None,
    frozen_noise: options.FrozenNoise = None,
    noise: options.Noise = None,
    noise_tau: options.NoiseTau = "5ms",
    trials: options.Trials = 1,
    duration: options.Duration = "1s",
    seed: options.Seed = 0,
    input_seed: options.InputSeed = None,
    dt: options.Step = None,
    precision: options.Precision = None,
    path: options.EnginePath = "auto",
    workers: options.Workers = None,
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
    lead_in: options.LeadIn = None,
) -> None:
    """Run noisy trials of a cell."""
    from tcnet.engine.simulate import as_run, run_checked
    from tcnet.engine.simulation import CELL, Simulation
    from tcnet.model import definition_of

    cell, stimulus = options.model_and_input(
        model, settings, poisson=poisson, dead_time=dead_time, input_spikes=input_spikes,
        unit=unit, synapse=synapse, frozen_noise=frozen_noise, noise=noise, noise_tau=noise_tau,
    )  # fmt: skip
    if out:
        from tcnet.io.writing import check_run_path

        check_run_path(out)
    if plot:
        from tcnet.plots.style import figure_format

        figure_format(plot)
        record = record or (
            ["v"]
            if "v" in definition_of(cell).system.equations
            else list(definition_of(cell).system.stored)
        )
    simulation = Simulation.of(
        cell,
        stimulus,
        duration=duration,
        dt=dt,
        record=record or (),
        precision=precision,
        path=path,
        lead_in=lead_in,
    )
    if control and trials == 1:
        raise TcnetError("--control compares trials with each other. Ask for more: --trials 30.")
    outcomes = run_checked(simulation, trials, seed, input_seed, workers, control)
    note(
        f"{cell.name}: {trials} x {simulation.duration:g} s on the {options.describe_path(simulation)}."
    )
    if control:
        note(simulation.control)
    if out or plot or control:
        run = as_run(outcomes)
    if out:
        from tcnet.io import save_run

        save_run(run, out)
        note(f"Wrote {out}.")
    if plot:
        from tcnet.plots.run import plot_run
        from tcnet.plots.style import save_figure

        save_figure(plot_run(run), plot)
        note(f"Wrote {plot}.")
    times: list[list[float]] = [
        (outcome.spikes[CELL][0] * 1e3).tolist() if outcome.spikes else [] for outcome in outcomes
    ]
    times, control_times = times[:trials], times[trials:]
    scores = tcnet.reliability(run) if control and run.spiketrains else None
    rates = [len(train) / simulation.duration for train in times]
    if json:
        facts = {key: item for key, item in simulation.describe().items() if key != "elements"}
        facts |= {"seed": seed, "rate_hz": sum(rates) / trials, "spike_times_ms": times}
        if scores:
            facts |= {"control_spike_times_ms": control_times, **scores_as_json(scores)}
        print_json(facts)
        return
    firsts = (" ".join(f"{time:.2f}" for time in train[:6]) for train in times)
    rows = zip(range(trials), map(len, times), (f"{r:.2f}" for r in rates), firsts, strict=True)
    print_table(("trial", "spikes", "rate (Hz)", "first spikes (ms)"), rows)
    if scores:
        print(f"\n{scores}")
