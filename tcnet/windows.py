"""The stretch of time that is read or scored: start <= t < stop."""

import numpy as np

from tcnet.errors import TcnetError, warn
from tcnet.units import QuantityLike, to_si

# (start, stop), or text such as "0s:5s".
Window = tuple[QuantityLike, QuantityLike] | str | None

# The most trials that are read or scored at once.
MAX_TRIALS = 20_000


def time_tolerance(start: float, stop: float) -> float:
    """Seconds within which two times are the same, whatever unit or origin they came in."""
    return max(1e-9, 4 * float(np.spacing(max(abs(start), abs(stop)))))


def read_window(window: Window) -> tuple[float, float] | None:
    """A window's start and stop in seconds."""
    if window is None:
        return None
    edges = window.split(":") if isinstance(window, str) else window
    if not np.iterable(edges) or len(edges) != 2:
        raise TcnetError(f"The window is a start and a stop, such as 0s:5s; got {window!r}.")
    start, stop = map(_edge_in_seconds, edges)
    if stop <= start:
        raise TcnetError(f"The window must end after it starts; got {span(start, stop)}.")
    return start, stop


def _edge_in_seconds(edge: QuantityLike) -> float:
    if isinstance(edge, str | int) and edge in ("0", 0):  # Zero needs no unit.
        return 0.0
    return to_si(edge, "s", "The window")


def span(start: float, stop: float) -> str:
    """A stretch of time in seconds, as messages give it."""
    return f"{start:.12g} s to {stop:.12g} s"


def intersect(
    wanted: tuple[float, float], limits: list[tuple[float, float]]
) -> tuple[float, float]:
    """The part of `wanted` that lies within every trial's limits."""
    starts, stops = zip(wanted, *limits, strict=True)
    start, stop = max(starts), min(stops)
    if stop <= start:
        raise TcnetError(
            f"The trials share no time within {span(*wanted)}: one starts at {start:.12g} s and "
            f"one stops at {stop:.12g} s. Align them to the stimulus, or choose another window."
        )
    if max(start - wanted[0], wanted[1] - stop) <= time_tolerance(start, stop):
        return wanted
    warn(f"Not every trial covers {span(*wanted)}; using their intersection, {span(start, stop)}.")
    return start, stop


def tell_if_part_of_a_shift(window: tuple[float, float], duration: float) -> None:
    """Warn if a window is only part of a trial, over all of which a control shifts its stimulus."""
    if window[1] - window[0] < duration - time_tolerance(0, duration):
        warn(
            f"The control shifts its stimulus over the whole {duration:g} s, so from "
            f"{span(*window)} it holds other parts of it. If the stimulus is stronger or weaker "
            "there, the driven scores are wrong: score the whole trial, or simulate this part."
        )
