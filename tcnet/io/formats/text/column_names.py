"""What the name of a column or a variable says: its role and its unit."""

import re
import unicodedata
from collections.abc import Iterable

from tcnet.units import Unit, parse_unit

_UNITS = {
    spelling: symbol
    for symbol, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec msecs millisecond milliseconds millis",
        "us": "us μs usec μsec microsecond microseconds",
        "ns": "ns nsec nanoseconds",
        "min": "min minutes",
    }.items()
    for spelling in spellings.split()
}
_TRIAL = r"(?:trial|sweep|rep|repeat|repetition|episode|presentation|run)"
_NUMBER = r"(?: ?(?:id|no|nr|num|number|index|idx|n|i)s?)?"
_CONDITION = r"(?:condition|cond|stimulus|stim|group|treatment|drug|dose|genotype|session|animal)"
_ROLES = {
    "trial": rf"(?:{_TRIAL}|trace)s?{_NUMBER}",
    "numbered trial": rf"(?:.* )?{_TRIAL} \d+(?: .*)?",
    "numbered spike": r"spike(?: times?)? \d+",
    "population": r"population",
    "cell": rf"(?:cell|neuron|unit|cluster|sender|channel|electrode)s?{_NUMBER}",
    "condition": rf"{_CONDITION}{_NUMBER}",
    "start": r"window start",
    "stop": r"window stop",
    "spike time": r"(?:spike|spk|ap|peak) ?(?:times?|timestamps?|t)|t spike|time of (?:spike|peak)",
    "time": r"times?|t|ts|time ?stamps?|spikes?|latency|onsets?|(?:stim\w*|onset|event) \w+",
    "voltage": r".*\b(?:mv|voltage|vm)",
}
# From the surest name for spike times to one that merely ends in a unit of time.
TIME_ROLES = ("spike time", "time", "timed")
_IN_TITLE = re.compile(
    r"\b(?:spike times?|times|timestamps?|units?|^time)(?: are)?(?: in)? "
    rf"({'|'.join(_UNITS)})\b(?! \d)"
)


def words(name: str) -> list[str]:
    """Lower-case words and numbers, whether joined by spaces, underscores or capitals."""
    plain = unicodedata.normalize("NFKC", name)
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+", plain.casefold())


def unit_of(name: str) -> Unit | None:
    """The unit of time that ends a name, as in time_ms or Time (s)."""
    last = "".join(words(name)[-1:])
    plural = re.search(r"(?i)(spike|trial|sweep)\(s\)$", name)
    return parse_unit(_UNITS[last]) if last in _UNITS and not plural else None


def only_a_unit(name: str) -> bool:
    return len(words(name)) == 1 and unit_of(name) is not None


def role(name: str) -> str | None:
    """What a column of this name holds, if the name says."""
    parts, timed = words(name), unit_of(name) is not None
    if timed:
        parts = parts[: -2 if parts[-2:-1] == ["in"] else -1]
    stem = " ".join(parts)
    found = next((kind for kind, pattern in _ROLES.items() if re.fullmatch(pattern, stem)), None)
    return found or ("timed" if timed else None)


def unit_in_titles(titles: Iterable[str]) -> Unit | None:
    """The unit that lines such as "Spike times in ms" or "unit: s" agree on."""
    found = {_UNITS[unit] for title in titles for unit in _IN_TITLE.findall(" ".join(words(title)))}
    return parse_unit(found.pop()) if len(found) == 1 else None
