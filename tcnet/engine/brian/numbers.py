"""Takes numbers out of Brian2's C++, so that projects which differ only in those share a binary."""

import re
from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from tcnet.engine.codegen.rewriting import find_all, rewrite

_WHOLE = r"\d+"
_REAL = r"(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)"
_ANY = rf"-?\s?(?:{_REAL}|{_WHOLE})"


class _Place(NamedTuple):
    """Where numbers stand in the C++, as patterns."""

    what: str
    before: str
    number: str
    after: str
    cast: str = ""
    # Whether a sound project may have none.
    is_optional: bool = False


_IN_MAIN = (
    _Place("assigned values", r"^\s*_\w+\[\w+\] = ", rf"-?\s?{_REAL}", ";$"),
    _Place("new lengths", r"^\s*_\w+\.resize\(", _WHOLE, r"\);$", "int", is_optional=True),
    _Place("durations and seeds", r"^\s*(?:\w+\.run\(|tcnet::seed\(|\w+\.t = )", _REAL, "[,);]"),
)
_IN_ARRAYS = (
    _Place("the lengths of arrays", r"const int _num_\w+ = ", _WHOLE, ";", "int"),
    _Place("new arrays", r"= new \w+\[", _WHOLE, r"\];", "int"),
    _Place("new lengths", r"\.resize\(", _WHOLE, r"\);", "int", is_optional=True),
    _Place("loops over arrays", r"; i<", _WHOLE, ";", "int"),
    _Place("the sizes of files", r"\), ", _WHOLE, r"\*sizeof", "int"),
)
_REFRACTORY = _Place("a refractory period", r"\b_timestep\(", _REAL, r", dt\)", is_optional=True)
_EVERY_REAL = _Place("real numbers", r"(?<![\w.])", _REAL, r"(?![\w.])")


class Numbers:
    """The numbers taken so far. The sources read them from `tcnet::numbers`."""

    def __init__(self) -> None:
        self.values: list[float] = []

    def from_main(self, text: str) -> str:
        """Assigned values, the step, durations and seeds. These lines run once."""
        return self._taken(text, *_IN_MAIN)

    def from_arrays(self, text: str) -> str:
        """The lengths of given arrays, such as the spikes of a SpikeGeneratorGroup."""
        return self._taken(text, *_IN_ARRAYS)

    def from_code_object(self, text: str, constants: Collection[str]) -> str:
        """The values of these constants, and a refractory period."""
        for name in sorted(constants):
            what, declaration = f"the constant {name}", rf"^\s*const \w+ {re.escape(name)} = "
            find_all(declaration, text, what)
            # Its value need not be a number: it can be `true`, or `INFINITY`.
            text = self._taken(text, _Place(what, declaration, _ANY, ";$", is_optional=True))
        return self._taken(text, _REFRACTORY)

    def every_real(self, text: str) -> str:
        return self._taken(text, _EVERY_REAL)

    def _taken(self, text: str, *places: _Place) -> str:
        for place in places:
            pattern = f"({place.before})({place.number})(?={place.after})"
            if not place.is_optional or re.search(pattern, text, re.MULTILINE):
                text = rewrite(pattern, partial(self._take, place.cast), text, place.what)
        return text

    def _take(self, cast: str, match: re.Match[str]) -> str:
        """Keep the number of a match, and return the code that reads it back."""
        value = float(match[2].replace(" ", ""))
        # A double could not hold so large a whole number exactly.
        if re.fullmatch(r"[-\s\d]+", match[2]) and abs(value) >= 2**53:
            return match[0]
        self.values.append(value)
        return f"{match[1]}{cast}(tcnet::numbers[{len(self.values) - 1}])"
