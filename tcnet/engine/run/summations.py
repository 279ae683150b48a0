"""The connections of a weighted sum, laid out in the way that is quickest for their pattern.

The way is chosen from one trial's connections, so a trial's rounding is the same in any batch.
"""

import math
from collections.abc import Sequence

import numpy as np

from tcnet.engine.run.batches import Batch
from tcnet.engine.run.links import Fields, grouped, joined
from tcnet.network.circuit import Link

# As in `cpp/summations.h`.
_TILE = 8
_FEWEST_POOLED = 32
# A run of a tile costs about as much as this many single connections.
_TILE_COST = 2


def summed_connections(batch: Batch, links: Sequence[Link], real: np.dtype) -> Fields:
    """The connections by target: from a pool of all sources, in tiles, or one by one."""
    sources, targets = batch.offsets(links[0].source), batch.offsets(links[0].target)
    fields: Fields = {"first_of_pool": (), "is_tiled": 0}
    first = links[0]
    if _is_dense(first, sources[1], targets[1]):
        parts = [_from_pool(link, sources, targets, k) for k, link in enumerate(links)]
        pre, post, weight = map(np.concatenate, zip(*parts, strict=True))
        fields["first_of_pool"] = sources
    else:
        pre, post, weight = joined(batch, links)
        if _TILE_COST * len(_runs(first.pre, first.post)[0]) < len(first.pre):
            return fields | _tiled(pre, post, weight.astype(real), targets[-1])
    starts, order = grouped(post, targets[-1])
    return fields | {
        "first": starts,
        "other_end": pre[order].astype("i4"),
        "weight": weight[order].astype(real),
    }


def _is_dense(link: Link, sources: int, targets: int) -> bool:
    """Whether nearly every pair is connected once, with one weight for each target."""
    if sources < _FEWEST_POOLED or len(link.pre) < 0.75 * sources * targets:
        return False
    # One weight that is a parameter differs between trials, and the choice must not.
    has_one_weight = link.weight.strides[0] == 0
    return has_one_weight and np.count_nonzero(_joins(link, sources, targets)) == len(link.pre)


def _joins(link: Link, sources: int, targets: int) -> np.ndarray:
    """Whether each target (a row) is reached by each source (a column)."""
    matrix = np.zeros(targets * sources, bool)
    matrix[link.post.astype(int) * sources + link.pre] = True
    return matrix.reshape(targets, sources)


def _from_pool(
    link: Link, sources: np.ndarray, targets: np.ndarray, trial: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each target takes the total of its trial's sources, less those that do not reach it."""
    count = targets[trial + 1] - targets[trial]
    post, pre = np.nonzero(~_joins(link, sources[trial + 1] - sources[trial], count))
    return (
        np.append(np.full(count, sources[-1] + trial), pre + sources[trial]),
        np.append(np.arange(count), post) + targets[trial],
        link.weight[0] * np.repeat([1, -1], [count, len(pre)]),
    )


def _runs(pre: np.ndarray, post: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each run as (row, first source, repeat of the pair), and the run of each connection."""
    pairs = post.astype(int) * (pre.max(initial=0) + 1) + pre
    order = np.argsort(pairs, kind="stable")
    repeat = np.empty(len(pre), int)
    repeat[order] = np.arange(len(pre)) - np.searchsorted(pairs[order], pairs[order])
    keys = np.array([post // _TILE, pre - post % _TILE + _TILE, repeat], int)
    shape = keys.max(axis=1, initial=0) + 1
    runs, places = np.unique(np.ravel_multi_index(tuple(keys), shape), return_inverse=True)
    return np.transpose(np.unravel_index(runs, shape)) - [0, _TILE, 0], places


def _tiled(pre: np.ndarray, post: np.ndarray, weight: np.ndarray, targets: int) -> Fields:
    """Runs in which neighbouring sources reach neighbouring targets, to be summed as vectors."""
    runs, places = _runs(pre, post)
    weights = np.zeros((len(runs), _TILE), weight.dtype)
    weights[places, post % _TILE] = weight
    first = np.searchsorted(runs[:, 0], np.arange(math.ceil(targets / _TILE) + 1)).astype("i4")
    return {"is_tiled": 1, "first": first, "other_end": runs[:, 1].astype("i4"), "weight": weights}
