"""What a script has failed with, in words for its author."""

import linecache
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

import brian2

from tcnet.engine.scripts.user_code import Place, calls_left_by, is_users, last_users_place
from tcnet.engine.scripts.workplace import WHY_REFUSED
from tcnet.errors import TcnetError, either


def described(error: BaseException) -> str:
    """The line at fault, the error, and any way out."""
    if isinstance(error, TcnetError):
        return str(error)
    text = f"{_quoted(last_users_place(calls_left_by(error)))}{_in_words(error)}"
    if isinstance(error, PermissionError):
        return f"{text}\n{WHY_REFUSED}"
    if _is_about_arguments(error):
        how = either(command_line="at the end, after --", python="as script_args=")
        return f"{text}\nGive the script its own arguments {how}."
    return text


def is_incidental(error: BaseException) -> bool:
    """Whether it concerns only figures or files, and would be no reason to discard a run."""
    return isinstance(error, ImportError | PermissionError) or is_within("matplotlib", error)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def is_within(package: str, error: BaseException) -> bool:
    modules = (call.frame.f_globals.get("__name__", "") for call in calls_left_by(error))
    return any(module.startswith(package) for module in modules)


def _is_about_arguments(error: BaseException) -> bool:
    place = last_users_place(calls_left_by(error))
    reads_argv = bool(place and "argv" in linecache.getline(place.file, place.line))
    return reads_argv or is_within("argparse", error)


def _quoted(place: Place | None) -> str:
    """The file, number and text of a line, to go before a message."""
    if not place:
        return ""
    heading = f"{Path(place.file).name}, line {place.line}:\n"
    text = linecache.getline(place.file, place.line).strip()
    return f"{heading}    {text}\n" if text else heading


def _in_words(error: BaseException) -> str:
    """The script's error as its author needs it, without Brian2's wrapping."""
    if isinstance(error, SyntaxError) and error.filename == sys.argv[0]:
        return f"{_quoted(Place(error.filename, error.lineno or 0))}SyntaxError: {error.msg}"
    if isinstance(error, SystemExit) and is_within("argparse", error):
        # It has printed its complaint, where nobody sees it.
        said = (call.frame.f_locals.get("message") for call in reversed(calls_left_by(error)))
        return str(next(filter(None, said), error)).strip()
    if not (isinstance(error, brian2.BrianObjectException) and error.__cause__):
        return traceback.format_exception_only(error)[-1].strip()
    # Brian2 checks equations only when they are run, and wraps what it finds.
    made = re.search(r"File ['\"](.*)['\"], line (\d+)", str(error))
    place = Place(made[1], int(made[2])) if made and is_users(made[1]) else None
    origin = f"\nThis concerns the object from {_quoted(place)}".rstrip() if place else ""
    return _in_words(error.__cause__) + origin
