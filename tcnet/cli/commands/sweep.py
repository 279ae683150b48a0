"""`tcnet sweep`."""

import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from tcnet.cli import options, sweep_options
from tcnet.cli.output import JsonFlag, note, print_json
from tcnet.errors import TcnetError


def sweep(
    model: options.ModelName,
    vary: sweep_options.Vary,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for spikes, map, table and report.")
    ],
    measure: sweep_options.Measures = None,
    sobol: Annotated[
        int | None, typer.Option(metavar="N", help="Sample the ranges that have no count.")
    ] = None,
    repeats: Annotated[
        int, typer.Option(metavar="N", help="Run each point with N input seeds.")
    ] = 1,
    window: sweep_options.Window = None,
    settings: sweep_options.Settings = None,
    poisson: options.PoissonRate = None,
    dead_time: options.DeadTime = None,
    input_spikes: options.InputSpikes = None,
    unit: options.InputUnit = None,
    synapse: options.Synapse = None,
    frozen_noise: options.FrozenNoise = None,
    noise: options.Noise = None,
    noise_tau: options.NoiseTau = "5ms",
    trials: options.Trials = 30,
    duration: options.Duration = "1s",
    seed: options.Seed = 0,
    input_seed: options.InputSeed = None,
    dt: options.Step = None,
    precision: options.Precision = None,
    path: options.EnginePath = "auto",
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard the sweep in DIR, and begin afresh.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Estimate time and disk, and write nothing.")
    ] = False,
    json: JsonFlag = False,
    lead_in: options.LeadIn = None,
) -> None:
    """Map reliability and firing rate over parameter values. Run it again to resume."""
    from tcnet.engine.simulation import Simulation
    from tcnet.sweeps.folder import Store, versions
    from tcnet.sweeps.run import carry_out, make_plan, rehearse
    from tcnet.sweeps.scoring import Scoring

    given: dict[str, Any] = {
        "poisson": poisson, "dead_time": dead_time, "input_spikes": input_spikes, "unit": unit,
        "synapse": synapse, "frozen_noise": frozen_noise, "noise": noise, "noise_tau": noise_tau,
    }  # fmt: skip
    settings, of_measures = sweep_options.split_settings(settings)
    cell, stimulus = options.model_and_input(model, settings, **given, varied=vary)
    simulation = Simulation.of(
        cell, stimulus, duration=duration, dt=dt, precision=precision, path=path, lead_in=lead_in
    )
    varied = sweep_options.parse_vary(vary, simulation.parameters)
    for name in varied.keys() & {setting.partition("=")[0].strip() for setting in settings or ()}:
        raise TcnetError(f"{name} is both set and varied. Drop its --set or its --vary.")
    plan = make_plan(simulation, out, varied, sobol, repeats, trials, seed, input_seed)
    scoring = Scoring.of(
        plan, measure or None, None, None, window, of_measures, bool(simulation.control)
    )
    arguments = sweep_options.simulate_arguments(model, settings, given)
    store = Store(out, plan, scoring, [versions()], arguments, simulation.control)
    note(
        f"{cell.name}: {plan.space.size} points x {trials} x {simulation.duration:g} s "
        f"{'and a control ' * bool(scoring.driven)}on the {options.describe_path(simulation)}."
    )
    if dry_run:
        cost = rehearse(store, simulation, workers, scheduler, overwrite)
        print_json(vars(cost)) if json else print(cost)
        return
    # A batch system ends a job with SIGTERM, which should leave no process behind either.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result, simulated = carry_out(store, simulation, workers, scheduler, overwrite, True)
    except KeyboardInterrupt:
        again = "it again without --overwrite" if overwrite else "the same command"
        note(f"Interrupted. Finished points are kept in {out}: run {again} to resume.")
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, usual)
    if kept := plan.space.size - simulated:
        note(f"{kept} of {plan.space.size} points were in {out} already.")
    sweep_options.print_result(result, out, simulated, json)
