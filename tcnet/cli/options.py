"""The options that several commands share, and what they stand for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tcnet.errors import TcnetError, unknown

if TYPE_CHECKING:
    from tcnet.engine.simulation import Simulation
    from tcnet.model import Model
    from tcnet.units import Value


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A catalogue name, or the path of a model file.")
]
Settings = Annotated[
    list[str] | None,
    _option("--set", "NAME=VALUE", "Set a parameter. A bare number takes the model file's unit."),
]
PoissonRate = Annotated[
    str | None, _option("--poisson", "RATE", "Input: one Poisson train, frozen across trials.")
]
DeadTime = Annotated[str | None, _option("--dead-time", "TIME", "The Poisson train's dead time.")]
InputSpikes = Annotated[
    Path | None, _option("--input-spikes", "FILE", "Input: the spike train in this file.")
]
InputUnit = Annotated[
    str | None, _option("--unit", "UNIT", "The unit of that file's times, if it names none.")
]
Synapse = Annotated[
    str | None,
    _option("--synapse", "NAME", "The input's synapse, if not the model's own. Set as input.g."),
]
FrozenNoise = Annotated[
    str | None,
    _option(
        "--frozen-noise", "CURRENT",
        "Input: a fluctuating current, the same on each trial. Its size is input.sigma.",
    ),
]  # fmt: skip
Noise = Annotated[
    str | None,
    _option(
        "--noise", "CURRENT", "Add noise that differs between trials. Its size is sigma_intrinsic."
    ),
]
NoiseTau = Annotated[str, _option("--noise-tau", "TIME", "That noise's time constant.")]
Trials = Annotated[int, _option("--trials", "N", "The number of trials.")]
Duration = Annotated[str, _option("--duration", "TIME", "The length of a trial.")]
LeadIn = Annotated[
    str | None, _option("--lead-in", "TIME", "Simulate this long before the input, and drop it.")
]
Seed = Annotated[int, _option("--seed", "N", "Decides the noise and the random input.")]
InputSeed = Annotated[
    int | None, _option("--input-seed", "N", "Another seed for the random input alone.")
]
Step = Annotated[str | None, _option("--dt", "TIME", "The step; 0.025ms on the tuned path.")]
Precision = Annotated[
    str | None, _option("--precision", "single|double", "Single for noisy cells, unless given.")
]
EnginePath = Annotated[
    str, _option("--path", "auto|tuned|untuned", "untuned uses Brian2's own integrators.")
]
Workers = Annotated[int | None, _option("--workers", "N", "Cores to use; all, unless given.")]


def parse_settings(
    settings: Sequence[str] | None, known: Mapping[str, "Value"]
) -> dict[str, "Value"]:
    """The values of --set options, for parameters among `known`."""
    from tcnet.units import as_value

    values = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise TcnetError(f"--set takes NAME=VALUE, such as g_L=0.4; got {setting!r}.")
        if name not in known:
            raise unknown("parameter", name, known)
        values[name] = as_value(text, name, bare_unit=known[name].unit)
    return values


def model_of(name: str, settings: Sequence[str] | None) -> "Model":
    """The model that MODEL and --set stand for."""
    from tcnet.model import definition_of, load_model

    model = load_model(name)
    return model.replace(**parse_settings(settings, definition_of(model).values))


def model_and_input(
    name: str,
    settings: Sequence[str] | None,
    *,
    poisson: str | None,
    dead_time: str | None,
    input_spikes: Path | None,
    unit: str | None,
    synapse: str | None,
    frozen_noise: str | None,
    noise: str | None,
    noise_tau: str,
    varied: Sequence[str] = (),
) -> tuple["Model", Any]:
    """The model and the stimulus that the options of `simulate` and `sweep` stand for."""
    from tcnet.inputs.stimulus import parameters_of
    from tcnet.model import definition_of, load_model, load_synapse

    if sum(map(bool, (poisson, input_spikes, frozen_noise))) > 1:
        raise TcnetError(
            "Give one of --poisson, --input-spikes and --frozen-noise. Python can sum several."
        )
    if dead_time and not poisson:
        raise TcnetError("--dead-time belongs to a Poisson train. Add --poisson RATE.")
    if synapse and not (poisson or input_spikes):
        raise TcnetError("--synapse needs spikes to carry. Add --poisson or --input-spikes.")
    model = load_model(name)
    if noise:
        model = model.with_noise(noise, noise_tau)
    mechanism = load_synapse(synapse) if synapse else None
    stimulus = _current(frozen_noise) or _train(poisson, dead_time, input_spikes, unit)
    of_synapse = definition_of(mechanism).values if mechanism else {}
    of_stimulus = parameters_of(stimulus) if stimulus else {}
    of_input = {f"input.{key}": value for key, value in (of_stimulus | of_synapse).items()}
    # The first value of a varied conductance says whether the synapse is in nS or in mS/cm2.
    firsts = [
        re.split("[:,]", text)[0]
        for text in varied
        if text.partition("=")[0].strip() in {f"input.{key}" for key in of_synapse}
    ]
    values = parse_settings([*firsts, *(settings or ())], definition_of(model).values | of_input)

    def given(names: Mapping[str, Any], prefix: str = "input.") -> dict[str, "Value"]:
        return {key: values[prefix + key] for key in names if prefix + key in values}

    if stimulus:
        stimulus = stimulus.replace(**given(of_stimulus))
    if mechanism:
        stimulus = replace(stimulus, synapse=mechanism.replace(**given(of_synapse)))
    return model.replace(**given(definition_of(model).values, "")), stimulus


def describe_path(simulation: "Simulation") -> str:
    """Which path of the engine runs a simulation, in words."""
    because = (
        f" (the tuned path cannot run it: {simulation.obstacle})" if simulation.obstacle else ""
    )
    return f"{simulation.path} path{because}, {simulation.precision} precision, dt {simulation.dt * 1e3:g} ms"


def _current(sigma: str | None) -> Any:
    from tcnet.inputs import FilteredNoise
    from tcnet.units import Value, as_value

    return sigma and FilteredNoise(Value(0.0, as_value(sigma, "--frozen-noise").unit), sigma)


def _train(poisson: str | None, dead_time: str | None, file: Path | None, unit: str | None) -> Any:
    from tcnet.inputs import FrozenPoisson, SpikeTimes

    if poisson:
        return FrozenPoisson(poisson, dead_time or "0 ms")
    if file is None:
        return None
    from tcnet.io import read_trials

    trains = list(read_trials(file, unit=unit))
    return SpikeTimes(trains, frozen=len(trains) == 1)
