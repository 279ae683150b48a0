"""The errors and warnings that a user can act on."""

import difflib
import json
import sys
import threading
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# Not a context variable, because the threads of a command must see it too.
_is_on_command_line = False


class TcnetError(ValueError):
    """A mistake in what you gave to tcnet. The message names the cause and the way out.

    It is a kind of ``ValueError``.
    """


class DivergenceError(TcnetError):
    """A simulated trial left the range of meaningful numbers.

    The usual causes are a step ``dt`` that is too long for the model, and a mistake in its
    equations. It is a kind of ``TcnetError``.
    """


class TcnetWarning(UserWarning):
    """Something was changed or left out, and the result is still usable.

    The warning points at the line of your code that led to it. To hide these warnings, call
    ``warnings.simplefilter("ignore", tcnet.TcnetWarning)``.
    """


def warn(message: str) -> None:
    """Issue a `TcnetWarning` that points at the user's own line, however deep it arises."""
    here = sys._getframe(1)  # noqa: SLF001
    # A worker thread has no line of the user's, so it takes that of the thread that waits for it.
    frame = _caller_of_tcnet(here) or _caller_in_another_thread() or here
    names = frame.f_globals
    warnings.warn_explicit(
        message,
        TcnetWarning,
        frame.f_code.co_filename,
        frame.f_lineno,
        names.get("__name__", "<string>"),
        names.setdefault("__warningregistry__", {}),
    )


def _caller_of_tcnet(top: FrameType) -> FrameType | None:
    """The innermost frame of a stack that has called into tcnet, if one has."""
    has_met_tcnet = False
    for frame, _ in traceback.walk_stack(top):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package == "tcnet":
            has_met_tcnet = True
        # Context managers and cached properties put Python's own frames between ours.
        elif has_met_tcnet and package not in sys.stdlib_module_names:
            return frame
    return None


def _caller_in_another_thread() -> FrameType | None:
    """The user's line in a thread that has called into tcnet, the main thread first."""
    tops = sys._current_frames()  # noqa: SLF001
    del tops[threading.get_ident()]
    main_first = sorted(tops, key=lambda thread: thread != threading.main_thread().ident)
    return next(filter(None, (_caller_of_tcnet(tops[thread]) for thread in main_first)), None)


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this block, messages name flags. Otherwise they name Python's keywords."""
    global _is_on_command_line
    before, _is_on_command_line = _is_on_command_line, True
    try:
        yield
    finally:
        _is_on_command_line = before


def is_on_command_line() -> bool:
    return _is_on_command_line


def either(*, command_line: str, python: str) -> str:
    """The words of a message that suit its reader."""
    return command_line if _is_on_command_line else python


def option(keyword: str, value: str | float | None = None, *, flag: str = "") -> str:
    """An option as its reader would type it: ``--unit ms``, or in Python ``unit="ms"``.

    `flag` is for a flag that is not the keyword with hyphens.
    """
    flag = flag or f"--{keyword.replace('_', '-')}"
    if value is None:
        return either(command_line=flag, python=f"{keyword}=")
    typed = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value
    return either(
        command_line=flag if value is True else f"{flag} {value}", python=f"{keyword}={typed}"
    )


def unknown(kind: str, name: str, known: Iterable[str]) -> TcnetError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = sorted(known)
    nearest = [other for other in names if other.lower() == name.lower()]
    nearest = nearest or difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return TcnetError(f"Unknown {kind} {name!r}.{hint} {choices}")


def whole_number(value: object, name: str, minimum: int, maximum: int | None = None) -> int:
    """`value` as an int, or an error if it is no whole number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise TcnetError(f"{name} must be a whole number, {minimum} or more; got {value!r}.")
    if maximum is not None and value.__index__() > maximum:
        raise TcnetError(f"{name} can be at most {maximum:,}; got {value.__index__():,}.")
    return value.__index__()
