"""Connections that depend on the distance between cells along a line or a ring."""

import math

import numpy as np

from tcnet.errors import TcnetError, unknown
from tcnet.network.connectivity import ConnectionRule, Pairs, checked_probability
from tcnet.network.limits import check_connections
from tcnet.units import positive_si

ENDS = ("open", "reflecting", "ring")
# Farther than this many widths, fewer than one pair in 10**7 would connect.
_WIDTHS_REACHED = 6


def nearby(
    source_cells: np.ndarray,
    target_cells: np.ndarray,
    rule: ConnectionRule,
    skip_self: bool,
    generator: np.random.Generator,
) -> Pairs:
    """Each connection's source and target, as places among the given cells.

    Both sets of cells are spread evenly over one length, and distances count target cells.
    """
    ends = rule.ends
    if ends not in ENDS:
        raise unknown("kind of ends", str(ends), ENDS)
    chance = 1 if rule.probability is None else checked_probability(rule.probability)
    sources, targets = len(source_cells), len(target_cells)
    radius = width = math.inf
    if rule.radius is not None:
        radius = positive_si(rule.radius, "", "radius, in cells,", or_zero=True)
    if rule.width is not None:
        width = positive_si(rule.width, "", "width, in cells,")
    longest = {"open": targets, "ring": targets / 2, "reflecting": math.inf}[ends]
    reach = min(radius, _WIDTHS_REACHED * width, longest) + 1e-9
    places = (np.arange(sources) + 0.5) * targets / sources - 0.5
    first = np.ceil(places - reach)
    counts = np.floor(places + reach) - first + 1
    # Halfway round a ring, the two ways lead to one cell.
    counts = np.minimum(counts, targets) if ends == "ring" else counts
    check_connections(counts.sum())
    counts = counts.astype(int)
    pre = np.repeat(np.arange(sources), counts)
    post = np.arange(len(pre)) + (first.astype(int) - np.cumsum(counts) + counts)[pre]
    chances = chance * np.exp(-0.5 * ((post - places[pre]) / width) ** 2)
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
