"""What the name of a column or a variable says: its role, its unit, and whose trial it is."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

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
_DESCRIBES = r"(?:type|kind|name|label|code|class|amp\w*|freq\w*|level|intensity|dur\w*|contrast)"
_ROLES = {
    "trial": rf"(?:spike )?(?:{_TRIAL}|trace)s?{_NUMBER}",
    "numbered trial": rf"(?:.* )?{_TRIAL} \d+(?: .*)?",
    "numbered spike": r"spike(?: times?)? \d+",
    "population": r"population",
    "cell": rf"(?:spike )?(?:cell|neuron|unit|cluster|sender|channel|electrode)s?{_NUMBER}",
    "condition": rf"{_CONDITION}(?:{_NUMBER}| (?:type|name|label))|protocol",
    "start": r"window start",
    "stop": r"window stop",
    "spike time": r"(?:spike|spk|ap|peak) ?(?:times?|timestamps?|t)|t spike|time of (?:spike|peak)",
    "time": r"times?|t|ts|time ?stamps?|spikes?|latency",
    "event time": rf"onsets?|(?:stim\w*|onset|event) (?!{_DESCRIBES}$)\w+",
}
# From the surest name for spike times to one that merely ends in a unit of time.
TIME_ROLES = ("spike time", "time", "event time", "timed")
# Among those: the names for times of any kind, for times that may be spikes, and for an axis.
NAMED_TIME_ROLES = ("spike time", "time", "event time")
SPIKE_TIME_ROLES = ("spike time", "time")
AXIS_ROLES = ("time", "event time", "timed")
_IN_TITLE = re.compile(
    r"\b(?:spike times?|times|timestamps?|units?|^time)(?: are)?(?: in)? "
    rf"({'|'.join(_UNITS)})\b(?! \d)"
)
_ELECTRICAL = re.compile(r"(?:^|[\s_(\[/,])(?:([mMuµμ]?[vV])|([pPnNuµμ][aA]|(?<=[(\[])A))[)\]]?$")
_CELL_IN_NAME = re.compile(r"\b(?:cell|neuron|units?|cluster) (\d+)\b")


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
    """Whether a name is a unit of time and no more, such as "ms" or "(s)"."""
    return len(words(name)) == 1 and unit_of(name) is not None


def role(name: str) -> str | None:
    """What a column of this name holds, if the name says."""
    parts, has_time_unit = words(name), unit_of(name) is not None
    if has_time_unit:
        parts = parts[:-2] if parts[-2:-1] == ["in"] else parts[:-1]
    stem = " ".join(parts)
    if stem == "spike" and "#" in name:  # Its number.
        return None
    for kind, pattern in _ROLES.items():
        if re.fullmatch(pattern, stem):
            return kind
    if has_time_unit:
        return "timed"
    return "signal" if signal_of(name) else None


def electrical_unit(name: str) -> Unit | None:
    """The unit of voltage or current that ends a name, as in v_mV or Im (pA)."""
    found = _ELECTRICAL.search(name.strip())
    # A lone v is the voltage's name, as in soma_v, and not its unit.
    if not found or (found[1] in ("v", "V") and not name.strip().endswith((")", "]", "_V"))):
        return None
    symbol = found[1] or found[2]
    return parse_unit(symbol[:-1].lower() + symbol[-1].upper())


def signal_of(name: str) -> str | None:
    """Whether a name says "voltage" or "current", by its unit or its words."""
    if unit := electrical_unit(name):
        return "voltage" if unit.text.endswith("V") else "current"
    parts = {word for word in words(name) if not word.isdecimal()}
    if parts & {"voltage", "voltages", "vm", "vmem", "potential"} or parts == {"v"}:
        return "voltage"
    return "current" if parts & {"current", "im", "iinj", "iapp"} or parts == {"i"} else None


def labels_in_names(names: Sequence[str]) -> dict[str, list[str]]:
    """The cell and the condition of each trial, from names such as cell2_drug_trial_1."""
    texts = [" ".join(words(name)[: -1 if unit_of(name) else None]) for name in names]
    labels = {}
    cells = [_CELL_IN_NAME.search(text) for text in texts]
    if all(cells):
        labels["cell"] = [cell[1] for cell in cells if cell]
        texts = [_CELL_IN_NAME.sub("", text) for text in texts]
    numbered = [re.subn(rf"\b(?:{_TRIAL}|trace) \d+\b", "", text) for text in texts]
    stems = [rest if count else re.sub(r"\d+ *$", "", rest) for rest, count in numbered]
    stems = [" ".join(stem.split()) for stem in stems]
    # Names that share nothing, such as "first" and "second", only tell the trials apart.
    if len(set(stems)) > 1 and (len(set(stems)) < len(stems) or all(n for _, n in numbered)):
        labels["condition"] = stems
    return labels


def unit_in_titles(titles: Iterable[str]) -> Unit | None:
    """The unit that lines such as "Spike times in ms" or "unit: s" agree on."""
    found = {_UNITS[unit] for title in titles for unit in _IN_TITLE.findall(" ".join(words(title)))}
    return parse_unit(found.pop()) if len(found) == 1 else None
