"""The options that describe a model, its input and its trials, and what they stand for."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer
from typer.models import OptionInfo

import tcnet
from tcnet.errors import TcnetError, unknown

if TYPE_CHECKING:
    from tcnet.inputs.stimulus import Stimulus
    from tcnet.model import Model
    from tcnet.network import Network
    from tcnet.units import Value


def flag(name: str, metavar: str, text: str) -> OptionInfo:
    return typer.Option(name, metavar=metavar, help=text)


ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A cell or a network: its catalogue name, or its file."),
]
ModelOrScript = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A cell or a network, by name or file, or a script."),
]
PopulationName = Annotated[
    str | None, flag("--population", "NAME", "Which population of a script or a network.")
]
Settings = Annotated[
    list[str] | None,
    flag("--set", "NAME=VALUE", "Set a parameter. A bare number takes the model file's unit."),
]
TrialCount = Annotated[int, flag("--trials", "N", "The number of trials.")]
Workers = Annotated[int | None, flag("--workers", "N", "Cores to use; all, unless given.")]


class TrialKeywords(TypedDict):
    """The keywords that `tcnet.simulate` and `tcnet.sweep` share."""

    trials: int
    duration: str | None
    seed: int
    input_seed: int | None
    dt: str | None
    precision: str | None
    path: str
    workers: int | None
    lead_in: str | None
    freeze: Sequence[str]


@dataclass(frozen=True)
class RunOptions:
    """The options that `simulate`, `sweep` and `explain` share. See `with_shared_options`."""

    settings: Settings = None
    poisson: Annotated[
        str | None, flag("--poisson", "RATE", "Input: one Poisson train, frozen across trials.")
    ] = None
    dead_time: Annotated[
        str | None, flag("--dead-time", "TIME", "The Poisson train's dead time.")
    ] = None
    input_spikes: Annotated[
        Path | None, flag("--input-spikes", "FILE", "Input: the spike train in this file.")
    ] = None
    unit: Annotated[
        str | None, flag("--unit", "UNIT", "The unit of that file's times, if it names none.")
    ] = None
    synapse: Annotated[
        str | None,
        flag("--synapse", "NAME", "The input's synapse, if not the model's own. Set as input.g."),
    ] = None
    frozen_noise: Annotated[
        str | None,
        flag(
            "--frozen-noise",
            "CURRENT",
            "Input: a fluctuating current, the same on each trial. Its size is input.sigma.",
        ),
    ] = None
    target: Annotated[
        str | None, flag("--target", "NAME", "The population of a network that gets this input.")
    ] = None
    noise: Annotated[
        str | None,
        flag(
            "--noise",
            "CURRENT",
            "Add noise that differs between trials. Its size is sigma_intrinsic.",
        ),
    ] = None
    noise_tau: Annotated[str, flag("--noise-tau", "TIME", "That noise's time constant.")] = "5ms"
    trials: TrialCount = 1
    duration: Annotated[
        str | None, flag("--duration", "TIME", "The length of a trial; 1s unless given.")
    ] = None
    seed: Annotated[int, flag("--seed", "N", "Decides the noise and the random input.")] = 0
    input_seed: Annotated[
        int | None, flag("--input-seed", "N", "Another seed for the random input alone.")
    ] = None
    dt: Annotated[str | None, flag("--dt", "TIME", "The step; 0.025ms on the tuned path.")] = None
    precision: Annotated[
        str | None, flag("--precision", "single|double", "Single for noisy cells, unless given.")
    ] = None
    path: Annotated[
        str, flag("--path", "auto|tuned|untuned", "untuned uses Brian2's own integrators.")
    ] = "auto"
    workers: Workers = None
    lead_in: Annotated[
        str | None, flag("--lead-in", "TIME", "Simulate this long before the input, and drop it.")
    ] = None
    freeze: Annotated[
        list[str] | None,
        flag("--freeze", "NAME", "Give a script's random group the same draw on every trial."),
    ] = None

    @property
    def keywords(self) -> TrialKeywords:
        return TrialKeywords(
            trials=self.trials,
            duration=self.duration,
            seed=self.seed,
            input_seed=self.input_seed,
            dt=self.dt,
            precision=self.precision,
            path=self.path,
            workers=self.workers,
            lead_in=self.lead_in,
            freeze=self.freeze or (),
        )

    def script_settings(self) -> dict[str, str]:
        """The --set options, once it is clear that no other option describes a model or input."""
        from tcnet.engine.scripts.simulation import refuse_options

        usual = vars(RunOptions())
        others = vars(self).keys() - {"settings", *self.keywords}
        refuse_options(**{n: vars(self)[n] for n in sorted(others) if vars(self)[n] != usual[n]})
        return dict(map(_name_and_text, self.settings or ()))

    def model_and_input(
        self, name: str, varied: Sequence[str] = ()
    ) -> tuple["Model", "Stimulus | None"]:
        """The model and the stimulus that these options stand for. `varied` holds any --vary."""
        from tcnet.model import definition_of, load_model

        refuse_for_one_cell(target=self.target)
        model = load_model(name)
        if self.noise:
            model = model.with_noise(self.noise, self.noise_tau)
        stimulus, values = self._input_and_values(definition_of(model).values, varied)
        return model.replace(**values), stimulus

    def network(self, name: str, population: str | None, varied: Sequence[str] = ()) -> "Network":
        """The same for a network. Its input goes to --target, or else to the chosen population."""
        from tcnet.network import definition_of_network, load_network
        from tcnet.network.elements import Population

        network = load_network(name)
        if self.noise:
            network = network.with_noise(self.noise, self.noise_tau)
        own = definition_of_network(network)
        stimulus, values = self._input_and_values(own.parameters, varied)
        if not stimulus:
            if self.target:
                raise TcnetError("--target is for an input. Add --poisson or --frozen-noise.")
            return network.replace(values)
        if "input" in dict(own.elements):
            raise TcnetError(
                f"{name} has an input already. Add another under [stimuli] in its file."
            )
        first, *others = own.of(Population)
        if others and not (self.target or population):
            raise TcnetError(
                f"Say who gets the input: --target one of {', '.join([first, *others])}."
            )
        network.stimulate(self.target or population or first, stimulus)
        return network.replace(values)

    def _input_and_values(
        self, of_model: Mapping[str, "Value"], varied: Sequence[str]
    ) -> tuple["Stimulus | None", dict[str, "Value"]]:
        """The stimulus with its --set options, and those of the model."""
        from tcnet.inputs.stimulus import parameters_of
        from tcnet.model import definition_of, load_synapse

        if sum(map(bool, (self.poisson, self.input_spikes, self.frozen_noise))) > 1:
            raise TcnetError(
                "Give one of --poisson, --input-spikes and --frozen-noise. Python can sum several."
            )
        if self.dead_time and not self.poisson:
            raise TcnetError("--dead-time belongs to a Poisson train. Add --poisson RATE.")
        if self.synapse and not (self.poisson or self.input_spikes):
            raise TcnetError("--synapse needs spikes to carry. Add --poisson or --input-spikes.")
        mechanism, stimulus = load_synapse(self.synapse) if self.synapse else None, self._stimulus()
        of_synapse = definition_of(mechanism).values if mechanism else {}
        of_stimulus = parameters_of(stimulus) if stimulus else {}
        of_input = {f"input.{key}": value for key, value in (of_stimulus | of_synapse).items()}
        # The first value of a varied conductance says whether the synapse is in nS or in mS/cm2.
        firsts = [
            re.split("[:,]", text)[0]
            for text in varied
            if text.partition("=")[0].strip() in {f"input.{key}" for key in of_synapse}
        ]
        values = parse_settings([*firsts, *(self.settings or ())], {**of_model, **of_input})

        def given(names: Iterable[str], prefix: str = "input.") -> dict[str, "Value"]:
            return {key: values[prefix + key] for key in names if prefix + key in values}

        if stimulus:
            stimulus = stimulus.replace(**given(of_stimulus))
        if stimulus and mechanism:
            synapse = mechanism.replace(**given(of_synapse))
            stimulus = replace(stimulus, synapse=synapse)  # type: ignore[call-arg]
        return stimulus, given(of_model, "")

    def simulate_arguments(self, model: str) -> list[str]:
        """The arguments that give `tcnet simulate` the same model and input, from any folder."""
        from tcnet.model.model_files import KINDS, catalogue
        from tcnet.sweeps.storage import MODEL

        # A user's file may change, so the sweep's copy serves. It holds the noise and the values.
        is_ours = model in catalogue(*KINDS)
        arguments = [model if is_ours else MODEL]
        for setting in self.settings or ():
            if is_ours or setting.strip().startswith("input."):
                arguments += ["--set", setting]
        for name, value in vars(self).items():
            is_of_input = name != "settings" and name not in self.keywords
            is_of_input &= is_ours or not name.startswith("noise")
            if is_of_input and value is not None and (name != "noise_tau" or self.noise):
                text = str(value.absolute() if isinstance(value, Path) else value)
                arguments += [f"--{name.replace('_', '-')}", text]
        return arguments

    def _stimulus(self) -> "Stimulus | None":
        from tcnet.units import Value, as_value, positive_si

        if sigma := self.frozen_noise:
            return tcnet.FilteredNoise(Value(0.0, as_value(sigma, "--frozen-noise").unit), sigma)
        if self.poisson:
            positive_si(self.poisson, "Hz", "--poisson", or_zero=True)
            positive_si(self.dead_time or "0 ms", "ms", "--dead-time", or_zero=True)
            return tcnet.FrozenPoisson(self.poisson, self.dead_time or "0 ms")
        if self.input_spikes is None:
            return None
        trains = list(tcnet.read_trials(self.input_spikes, unit=self.unit))
        return tcnet.SpikeTimes(trains, frozen=len(trains) == 1)


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a dataclass argument as options, and gather them again."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(kind := parameter.annotation) and isinstance(kind, type):
            groups[parameter.name] = kind, (fields := inspect.signature(kind).parameters)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def gathered(**given: object) -> None:
        for name, (kind, fields) in groups.items():
            given[name] = kind(**{key: given.pop(key) for key in fields})
        command(**given)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    vars(gathered)["__signature__"] = inspect.Signature(keywords)
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered


def parse_settings(
    settings: Sequence[str] | None, known: Mapping[str, "Value"]
) -> dict[str, "Value"]:
    """The values of --set options, for parameters among `known`."""
    from tcnet.units import as_value

    values = {}
    for setting in settings or ():
        name, text = _name_and_text(setting)
        if name not in known:
            raise unknown("parameter", name, known)
        values[name] = as_value(text, name, bare_unit=known[name].unit)
    return values


def _name_and_text(setting: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise TcnetError(f"--set takes NAME=VALUE, such as g_L=0.4; got {setting!r}.")
    return name, text


def refuse_for_one_cell(**given: object) -> None:
    """Raise for an option that chooses among the cells of a network or a script."""
    for name in (name for name, value in given.items() if value is not None):
        raise TcnetError(
            f"--{name} is for a network or a script. This model is one cell: leave it out."
        )


def model_of(name: str, settings: Sequence[str] | None) -> "Model":
    """The model that MODEL and --set stand for."""
    from tcnet.model import definition_of, load_model

    model = load_model(name)
    return model.replace(**parse_settings(settings, definition_of(model).values))
