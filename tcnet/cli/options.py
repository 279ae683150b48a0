"""The options that describe a model, its input and its trials."""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer
from typer.models import OptionInfo

from tcnet.errors import TcnetError, unknown, warn

if TYPE_CHECKING:
    from tcnet.model import Model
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
    flag(
        "--set",
        "NAME=VALUE",
        "Set a parameter. A bare number takes the model file's unit. A rule makes it follow "
        "others, as in 'g_KL=10nS*(1 - dose)'.",
    ),
]
ParameterSetsFile = Annotated[
    Path | None,
    flag(
        "--parameter-sets",
        "FILE.csv",
        "A table with a cell in each row, under titles such as 'g_L (nS)'.",
    ),
]
RecordDt = Annotated[str, flag("--record-dt", "TIME", "The time between recorded samples.")]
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
    script_args: Sequence[str]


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
        str | None, flag("--target", "NAME", "Who gets a network's input, or a script's --noise.")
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
        flag("--freeze", "NAME", "Make a script's group or TimedArray the frozen input."),
    ] = None
    script_arg: Annotated[
        list[str] | None,
        flag("--script-arg", "ARG", "One of a script's own arguments, if they cannot come last."),
    ] = None
    last_words: Annotated[
        list[str] | None, typer.Argument(metavar="[-- ARG...]", help="A script's own arguments.")
    ] = None

    def __post_init__(self) -> None:
        # Typer does not say whether they followed --, and a stray word must not pass for one.
        if (words := self.last_words) and sys.argv[-len(words) - 1 :] != ["--", *words]:
            raise TcnetError(
                f"Unexpected argument {words[0]!r}. An option takes one value, and a script's own "
                "arguments go at the end, after --."
            )

    @property
    def script_args(self) -> list[str]:
        return [*(self.script_arg or ()), *(self.last_words or ())]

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
            script_args=self.script_args,
        )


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
        name, text = name_and_text(setting)
        if name not in known:
            raise unknown("parameter", name, known)
        values[name] = as_value(text, name, bare_unit=known[name].unit)
    return values


def name_and_text(setting: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not equals:
        raise TcnetError(f"--set takes NAME=VALUE, such as g_L=0.4; got {setting!r}.")
    return name, text


def refuse_for_one_cell(**given: object) -> None:
    """Raise for an option that chooses among the cells of a network or a script."""
    if names := [name for name, value in given.items() if value is not None]:
        raise TcnetError(
            f"--{names[0]} is for a network or a script. This model is one cell: leave it out."
        )


def values_of(
    settings: Sequence[str] | None, known: Mapping[str, "Value"], per_cell: Collection[str] = ()
) -> dict[str, "Value"]:
    """What --set options come to for an analysis, with their rules worked out once."""
    from tcnet.engine.followers import Followers, names_in_rule, split_rules

    plain, rules = split_rules(dict(map(name_and_text, settings or ())), known)
    extras = Followers.of(rules, known, plain, per_cell).extras
    values = parse_settings([f"{k}={text}" for k, text in plain.items() if k not in extras], known)
    followed = Followers.of(rules, {**known, **values}, plain).applied({})
    for name, rule in rules.items():
        if others := sorted(names_in_rule(rule) & known.keys() - {name}):
            warn(
                f"{name} is set once, to {followed[name]}, and keeps that value where an analysis "
                f"changes {' or '.join(others)}. To let it follow, use sweep."
            )
    return values | followed


def model_of(name: str, settings: Sequence[str] | None) -> "Model":
    """The model that MODEL and --set stand for."""
    from tcnet.model import definition_of, load_model

    model = load_model(name)
    return model.replace(**values_of(settings, definition_of(model).values))
