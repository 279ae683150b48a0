"""Questions that a file leaves open, as errors that also carry the possible answers.

A person reads the message. `read_groups` takes each answer in turn, and `inspect_file` takes one.
"""

import shlex
from collections.abc import Iterable, Sequence

from tcnet.errors import TcnetError, either, option, unknown
from tcnet.io.checks import natural_key

# Asked for in place of a value, it makes a reader list the values, even if there is only one.
EACH = "\0each"
# The options, and the roles of columns, that tell cells apart.
NAMING_CELLS = ("population", "cell")
_SHOWN = 20


class UnsettledError(TcnetError):
    """The file does not say something. `example` holds options that would let it be read."""

    def __init__(self, message: str, **example: str) -> None:
        super().__init__(message)
        self.example = example


class OpenChoiceError(TcnetError):
    """One of `values` must be given to the option `keyword`, or to `where` for `column`."""

    def __init__(
        self,
        message: str,
        keyword: str = "",
        values: Sequence[str] = (),
        column: str = "",
        is_cell: bool = False,
    ) -> None:
        super().__init__(message)
        self.keyword, self.values, self.column = keyword, values, column
        self.is_cell = is_cell or keyword in NAMING_CELLS


class AbsentValueError(TcnetError):
    """The file has no such cell or condition. Another of several files may."""


def choose(kind: str, known: Iterable[object], asked: object, keyword: str) -> str:
    """The one of `known` that the option `keyword` asks for, or the only one there is."""
    distinct = set(map(str, known))
    if asked is not None and str(asked) in distinct:
        return str(asked)
    names = sorted(distinct, key=natural_key)
    if asked is None and len(names) == 1:
        return names[0]
    if asked is None or asked == EACH:
        raise OpenChoiceError(
            f"It holds {len(names)} {kind}s ({shown(names)}). Choose one with {option(keyword)}"
            f"{or_each(keyword)}.",
            keyword,
            names,
        )
    alike = [name for name in names if name.casefold() == str(asked).casefold()]
    if len(alike) == 1:
        return alike[0]
    error = absent(kind, asked, names)
    raise error if keyword in NAMING_CELLS else TcnetError(str(error))


def absent(kind: str, asked: object, names: Sequence[str]) -> AbsentValueError:
    """The error for a value that is not among `names`. A long list of those is cut short."""
    if len(names) > _SHOWN:
        return AbsentValueError(f"Unknown {kind} {str(asked)!r}. Choose from: {shown(names)}")
    return AbsentValueError(str(unknown(kind, str(asked), names)))


def shown(names: Sequence[str], most: int = _SHOWN) -> str:
    """The first of these names, for a message."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def or_each(keyword: str) -> str:
    """The end of a sentence that offers a row for each answer, if that makes sense."""
    if keyword in NAMING_CELLS:
        each = either(command_line="--cell all", python='read_groups(..., cell="all")')
        return f", or score each with {each}"
    if keyword in ("sheet", "variable"):
        return f", or score each with {by_option(keyword)}"
    return ""


def where_option(column: str) -> str:
    """The option that selects rows by this column, as its reader would type it."""
    return either(
        command_line=f"--where {shlex.quote(f'{column}=VALUE')}",
        python=f'where={{"{column}": VALUE}}',
    )


def by_option(column: str) -> str:
    """The option that scores each value of this column, as its reader would type it."""
    return either(
        command_line=f"--by {shlex.quote(column)}", python=f'read_groups(..., by="{column}")'
    )


def column_option(keyword: str, column: str) -> str:
    """An option that takes the name of a column, which may hold spaces."""
    return option(keyword, either(command_line=shlex.quote(column), python=column))
