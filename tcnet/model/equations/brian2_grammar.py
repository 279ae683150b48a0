"""Brian2's own reading of equations, for the layouts that the quick parser does not know."""

import re

from tcnet.model.equations.vocabulary import base_unit_text
from tcnet.units import parse_unit

_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
# Brian2 evaluates a unit as Python, where a tower of powers may never end.
_TOWER = re.compile(r"\*\*[^*/]*\*\*")


def one_to_a_line(text: str) -> str | None:
    """The equations as Brian2 reads them, each on one line, or None if it cannot."""
    from brian2.equations.equations import DIFFERENTIAL_EQUATION, EQUATIONS
    from pyparsing import ParseBaseException

    try:
        equations = EQUATIONS.parse_string(text, parse_all=True)
    except ParseBaseException:
        return None
    lines = []
    for equation in equations:
        parts = dict(equation.items())
        name, code, flags = parts["identifier"], parts.get("expression"), parts.get("flags")
        left = f"d{name}/dt" if equation.get_name() == DIFFERENTIAL_EQUATION else name
        right = f" = {' '.join(code.split())}" if code else ""
        marks = f" ({', '.join(flags)})" if flags else ""
        lines.append(f"{left}{right} : {_unit(parts['unit'])}{marks}")
    return "\n".join(lines)


def _unit(text: str) -> str:
    """A unit in a spelling that `parse_unit` knows, if Brian2 can make sense of it."""
    from brian2.equations.equations import dimensions_and_type_from_string

    try:
        parse_unit(text)
    except ValueError:
        try:
            if not _TOWER.search(text):
                dimensions, kind = dimensions_and_type_from_string(text)
                if kind == "float":
                    return base_unit_text(tuple(map(dimensions.get_dimension, _BASE_UNITS)))
        except (ValueError, TypeError):
            pass
    return text
