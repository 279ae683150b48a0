"""The trials' copies of a link as one set of connections, grouped by one of their ends."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from tcnet.engine.run.batches import Batch
from tcnet.network.circuit import Link, Pathway, distinct_part

Field = str | float | np.ndarray | tuple[()]
Fields = dict[str, Field]
# From this many on, SciPy's counting sort saves more than importing it costs.
_MANY = 200_000
# A large network runs a batch for each trial, and they all share this.
_OUTGOING: WeakKeyDictionary[Pathway, Fields] = WeakKeyDictionary()


def joined(batch: Batch, links: Sequence[Link]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One list of sources, targets and weights."""
    sources, targets = batch.offsets(links[0].source), batch.offsets(links[0].target)
    return (
        np.concatenate([link.pre + sources[k] for k, link in enumerate(links)]),
        np.concatenate([link.post + targets[k] for k, link in enumerate(links)]),
        np.concatenate([link.weight for link in links]),
    )


def grouped(by: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each of `count` groups begins, once the entries are in the order that is returned."""
    # NumPy sorts numbers of 16 bits by counting, which is several times as quick.
    order = np.argsort(by.astype("u2") if count < 2**16 else by, kind="stable")
    return np.searchsorted(by[order], np.arange(count + 1)).astype("i4"), order


def outgoing(batch: Batch, links: Sequence[Pathway], senders: np.ndarray | None) -> Fields:
    """Connections by source, with one weight or one delay where all have the same.

    `senders` has, for each source, the one whose spikes stand for its own.
    """
    count = batch.offsets(links[0].source)[-1]
    if len(links) == 1 and senders is None:
        if (link := links[0]) not in _OUTGOING:
            _OUTGOING[link] = _by_source(link.pre, link.post, link.weight, link.delay, count)
        return _OUTGOING[link]
    pre, post, weight = joined(batch, links)
    delay = np.concatenate([link.delay for link in links])
    return _by_source(pre if senders is None else senders[pre], post, weight, delay, count)


def _by_source(
    pre: np.ndarray, post: np.ndarray, weight: np.ndarray, delay: np.ndarray, count: int
) -> Fields:
    weight, delay = _one_if_equal(weight), _one_if_equal(delay)
    are_alike = len(weight) <= 1 and len(delay) <= 1
    if len(pre) >= _MANY and are_alike and (post[:-1] <= post[1:]).all():
        first, other_end = _transposed(pre, post, count)
    else:
        first, order = grouped(pre, count)
        other_end = post[order].astype("i4")
        weight, delay = (each[order] if len(each) > 1 else each for each in (weight, delay))
    return {"first": first, "other_end": other_end, "weight": weight, "delay": delay}


def _transposed(pre: np.ndarray, post: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each source's targets begin, and the targets, from pairs in the order of targets."""
    from scipy.sparse import csr_array

    rows = np.searchsorted(post, np.arange(post[-1] + 2, dtype=post.dtype)).astype("i4")
    by_target = csr_array(
        (np.ones(len(pre), bool), np.asarray(pre, "i4"), rows), shape=(len(rows) - 1, count)
    )
    by_source = by_target.tocsc()
    return np.asarray(by_source.indptr, "i4"), np.asarray(by_source.indices, "i4")


def _one_if_equal(values: np.ndarray) -> np.ndarray:
    return values[:1] if (distinct_part(values) == values[:1]).all() else values
