"""Connections that depend on the distance between cells along a line or a ring."""

import math

import numpy as np

from tcnet.errors import TcnetError, unknown
from tcnet.network.connectivity import Pairs
from tcnet.network.limits import check_connections
from tcnet.units import positive_si, to_si

ENDS = ("open", "reflecting", "ring")
# Farther than this many widths, fewer than one pair in 10**7 would connect.
_WIDTHS_REACHED = 6


def nearby(
    source_cells: np.ndarray,
    target_cells: np.ndarray,
    radius: float | None,
    width: float | None,
    ends: str,
    probability: float | None,
    skip_self: bool,
    generator: np.random.Generator,
) -> Pairs:
    """Each connection's source and target, as places among the given cells.

    Both sets of cells are spread evenly over one length, and distances count target cells.
    """
    if ends not in ENDS:
        raise unknown("kind of ends", str(ends), ENDS)
    if (
        not 0
        <= (chance := 1 if probability is None else to_si(probability, "", "probability"))
        <= 1
    ):
        raise TcnetError(f"probability must lie between 0 and 1; got {probability}.")
    sources, targets = len(source_cells), len(target_cells)
    reach = (
        math.inf if radius is None else positive_si(radius, "", "radius, in cells,", or_zero=True)
    )
    if width is not None:
        reach = min(reach, _WIDTHS_REACHED * (width := positive_si(width, "", "width, in cells,")))
    reach = min(reach, {"open": targets, "ring": targets / 2}.get(ends, math.inf)) + 1e-9
    places = (np.arange(sources) + 0.5) * targets / sources - 0.5
    first = np.ceil(places - reach)
    counts = np.floor(places + reach) - first + 1
    # Halfway round a ring, the two ways lead to one cell.
    counts = np.minimum(counts, targets) if ends == "ring" else counts
    check_connections(counts.sum())
    pre = np.repeat(np.arange(sources), counts := counts.astype(int))
    post = np.arange(len(pre)) + (first.astype(int) - np.cumsum(counts) + counts)[pre]
    chances = chance * np.exp(-0.5 * ((post - places[pre]) / (width or math.inf)) ** 2)
    kept = generator.random(len(pre)) < chances
    if ends == "open":
        kept &= (post >= 0) & (post < targets)
    elif ends == "reflecting":
        post = np.minimum(post % (2 * targets), (-1 - post) % (2 * targets))
    pre, post = pre[kept], post[kept] % targets
    if skip_self:
        is_other = source_cells[pre] != target_cells[post]
        pre, post = pre[is_other], post[is_other]
    if not len(pre) and chance:
        raise TcnetError("No cell is near enough to another to connect. Raise the radius or width.")
    order = np.lexsort((pre, post))
    return pre[order], post[order]
