"""Changing Brian2's C++ by pattern, in a way that cannot fail unnoticed.

Another version of Brian2 may write other code. A rewrite that then did nothing could give wrong
numbers, so a pattern that ought to match and does not is an error.
"""

import re
from collections.abc import Callable
from importlib.metadata import version

from tcnet.errors import TcnetError


def rewrite(
    pattern: str, replacement: str | Callable[[re.Match[str]], str], code: str, what: str
) -> str:
    """`code` with every match replaced, as by `re.sub`. `what` names the thing sought.

    In the pattern, ^ and $ match at each line.
    """
    rewritten, matches = re.subn(pattern, replacement, code, flags=re.MULTILINE)
    if not matches:
        raise not_found(what)
    return rewritten


def find_all(pattern: str, code: str, what: str) -> list[str]:
    """Every match of a pattern with at most one group, of which there must be some."""
    if matches := re.findall(pattern, code, re.MULTILINE):
        return matches
    raise not_found(what)


def not_found(what: str) -> TcnetError:
    """The error for C++ that lacks something which every supported Brian2 writes."""
    return TcnetError(
        f"tcnet cannot find {what} in the C++ that Brian2 {version('brian2')} wrote. Run "
        "`pip install --force-reinstall` on tcnet to get a Brian2 that it supports, and report "
        "this if it stays."
    )
