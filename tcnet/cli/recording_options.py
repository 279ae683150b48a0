"""Options of the commands that read and score recordings."""

from typing import Annotated

from typer import Option
from typer.models import OptionInfo

from tcnet.errors import TcnetError


def _text(metavar: str, explanation: str, *names: str) -> OptionInfo:
    return Option(*names, metavar=metavar, help=explanation, show_default=False)


Unit = Annotated[
    str | None,
    _text(
        "UNIT", "Unit of times where the file names none: ms, s, or 30kHz for samples.", "--unit"
    ),
]
Window = Annotated[str | None, _text("START:STOP", "The time to score, such as 0s:5s.")]
Measures = Annotated[
    list[str] | None, _text("NAME", "Such as schreiber, or all. Repeatable.", "--measure")
]
Settings = Annotated[
    list[str] | None,
    _text("MEASURE.NAME=VALUE", "A setting, such as schreiber.sigma=2ms.", "--set"),
]
Seed = Annotated[int, Option(metavar="N", help="Seed of the surrogates.")]
Surrogates = Annotated[
    int, Option(metavar="N", help="How many shifted copies give the chance level.")
]
Onsets = Annotated[
    str | None,
    _text("FILE|NAME", "Cut one long train at these times, or at the events of this name."),
]
Trials = Annotated[int | None, _text("N", "The total, where the file leaves silent trials out.")]
Layout = Annotated[str | None, _text("rows|columns|long", "How the trials of a table run.")]
Decimal = Annotated[str | None, _text("point|comma", "The decimal mark.")]
Variable = Annotated[
    str | None, _text("NAME", "The array or column with the spikes or the voltage.")
]
Sheet = Annotated[str | None, _text("NAME", "The worksheet.")]
Where = Annotated[
    list[str] | None, _text("COLUMN=VALUE", "Keep only these rows, trials or sweeps.")
]
Population = Annotated[str | None, _text("NAME", "The population of a simulated run.")]
Cell = Annotated[str | None, _text("ID", "The cell or sorted unit, or all for a row for each.")]
Channel = Annotated[str | None, _text("NAME|NUMBER", "The voltage channel, numbered from 0.")]
ChannelUnit = Annotated[str | None, _text("UNIT", "Its true unit, if its label is wrong.")]
Threshold = Annotated[
    str | None, _text("VOLTAGE", "Count crossings of this voltage. Default: spikes by their shape.")
]
Hysteresis = Annotated[
    str | None, _text("VOLTAGE", "How far below that it must fall before the next. Default: 20mV.")
]
Bin = Annotated[str | None, _text("TIME", "The width of a bin, for a raster of counts.")]
Rate = Annotated[str | None, _text("RATE", "The sampling rate of a voltage trace.", "--rate")]
Sweeps = Annotated[str | None, _text("LIST", "The sweeps to use, such as 0,2,5-9.")]
By = Annotated[
    list[str] | None, _text("COLUMN", "Score each value of a column, or each file. Repeatable.")
]
Pool = Annotated[
    list[str] | None, _text("COLUMN", "Treat its values as repeats of one condition. Repeatable.")
]
Ignore = Annotated[
    list[str] | None, _text("COLUMN", "A column that describes single spikes. Repeatable.")
]
OnsetsUnit = Annotated[str | None, _text("UNIT", "Unit of the onsets where their file names none.")]
EmptyLines = Annotated[str | None, _text("silent|skip", "Whether an empty line is a silent trial.")]


def spread_files(arguments: list[str]) -> list[str]:
    """Give each file that follows --versus or --control that option: a shell expands patterns."""
    spread: list[str] = []
    listing = ""
    for word in arguments:
        if word.startswith("-") or arguments[0] != "reliability":
            option = word.partition("=")[0]
            listing = option if option in ("--versus", "--control") else ""
        elif listing and spread[-1] != listing:
            spread.append(listing)
        spread.append(word)
    return spread


def assignments(
    items: list[str] | None, option: str, example: str, second_goes_to: str = ""
) -> dict[str, str]:
    """NAME=VALUE pairs as a dict. `second_goes_to` is the option for a name's second value."""
    pairs: dict[str, str] = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise TcnetError(f"Cannot read {option} {item!r}. Write it like {example}.")
        if pairs.setdefault(name, value) != value:
            other = f", or give the other to {second_goes_to}" if second_goes_to else ""
            raise TcnetError(f"{option} gives {name} two values. Keep one{other}.")
    return pairs


def measure_settings(items: list[str] | None) -> dict[str, dict[str, str]]:
    """The settings of each measure, from items such as schreiber.sigma=2ms."""
    settings: dict[str, dict[str, str]] = {}
    for name, value in assignments(items, "--set", "schreiber.sigma=2ms").items():
        measure, dot, key = name.partition(".")
        if not dot:
            raise TcnetError(f"--set {name} must name its measure, as in schreiber.sigma=2ms.")
        settings.setdefault(measure, {})[key] = value
    return settings
