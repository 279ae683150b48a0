"""Each measure written slowly and literally from its definition, for two lists in [0, T)."""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment


def pieces(a, b, T):
    edges = sorted({0, T, *a, *b})
    return [((low + high) / 2, high - low) for low, high in pairwise(edges)]


def sentinel_isi(train, t, T):
    before, after = [s for s in train if s <= t], [s for s in train if s > t]
    return T if not after else 0 if not before else after[0] - before[-1]


def kreuz_isi(train, t, T):
    before, after = [s for s in train if s <= t], [s for s in train if s > t]
    if before and after:
        return after[0] - before[-1]
    if after:
        return max(after[0], after[1] - after[0]) if len(after) > 1 else after[0]
    if before:
        return max(T - before[-1], before[-1] - before[-2]) if len(before) > 1 else T - before[-1]
    return T


def contrast(a, b, T, isi):
    total = 0
    for t, width in pieces(a, b, T):
        x, y = isi(a, t, T), isi(b, t, T)
        total += width * abs(x - y) / max(x, y) if x or y else 0
    return total / T


def isi_distance(a, b, T):
    return contrast(a, b, T, kreuz_isi)


def isi_reliability(a, b, T, isi=sentinel_isi):
    return math.exp(-1.2 * contrast(a, b, T, isi))


def isi_correlation(a, b, T, isi=sentinel_isi):
    times, widths = zip(*pieces(a, b, T), strict=True)
    x, y = ([isi(train, t, T) for t in times] for train in (a, b))
    if len(set(x)) == 1 or len(set(y)) == 1:
        return math.nan
    covariance = np.cov(x, y, aweights=widths)
    return covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1])


def spike_distance(a, b, T):
    a, b = (train if train not in ([], [0]) else [0, T] for train in (a, b))

    def nearest(spike, train):
        edges = [0, T]
        if len(train) > 1:
            edges = [min(0, 2 * train[0] - train[1]), max(T, 2 * train[-1] - train[-2])]
        return min(abs(spike - other) for other in train + edges)

    total = 0
    for t, width in pieces(a, b, T):
        s_a = np.interp(t, a, [nearest(spike, b) for spike in a])
        s_b = np.interp(t, b, [nearest(spike, a) for spike in b])
        x, y = kreuz_isi(a, t, T), kreuz_isi(b, t, T)
        total += width * (s_a * y + s_b * x) / (0.5 * (x + y) ** 2)
    return total / T


def spike_sync(a, b, T):
    def room(spike, train):
        return min([T] + [abs(spike - other) for other in train if other != spike]) / 2

    matched = sum(abs(x - y) < min(room(x, a), room(y, b)) for x in a for y in b)
    return 2 * matched / (len(a) + len(b)) if a or b else math.nan


def goard(a, b, T, width=20):
    x, y = ([sum(s // width == k for s in train) for k in range(T // width)] for train in (a, b))
    return np.corrcoef(x, y)[0, 1] if len(set(x)) > 1 and len(set(y)) > 1 else math.nan


def schreiber(a, b, T, sigma=5):
    if not (a and b):
        return math.nan
    t = np.arange(-10 * sigma, T + 10 * sigma, sigma / 5)
    x, y = (sum(np.exp(-((t - s) ** 2) / (2 * sigma**2)) for s in train) for train in (a, b))
    return x @ y / math.sqrt((x @ x) * (y @ y))


def fano(a, b, T, width=20):
    counts = np.array(
        [[sum(t // width == k for t in x) for k in range(T // width)] for x in (a, b)]
    )
    return (
        counts.var(axis=0, ddof=1).sum() / counts.mean(axis=0).sum() if counts.any() else math.nan
    )


def victor_purpura(a, b, T, cost=1e-3):
    table = np.add.outer(np.arange(len(a) + 1.0), np.arange(len(b) + 1.0))
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            moved = table[i, j] + cost * abs(x - y)
            table[i + 1, j + 1] = min(table[i, j + 1] + 1, table[i + 1, j] + 1, moved)
    return table[-1, -1]


def van_rossum(a, b, T, tau=1000):
    def product(p, q):
        return math.fsum(math.exp(-abs(x - y) / tau) for x in p for y in q)

    return math.sqrt(product(a, a) + product(b, b) - 2 * product(a, b))


def sttc(a, b, T, delta=5):
    if not (a and b):
        return math.nan

    def one_way(p, q):
        share = np.mean([any(abs(x - y) <= delta for y in q) for x in p])
        tiled = np.mean([any(abs(t + 0.5 - y) <= delta for y in q) for t in range(T)])
        return 1 if share == 1 else (share - tiled) / (1 - share * tiled)

    return (one_way(a, b) + one_way(b, a)) / 2


def directed_gamma(data, model, T, delta=4):
    near = np.abs(np.subtract.outer(data, model)) <= delta
    matched = near[linear_sum_assignment(near, maximize=True)].sum()
    chance = 2 * delta * len(model) / T
    if chance >= 1 or not (data or model):
        return math.nan
    return (matched - chance * len(data)) / (0.5 * (len(data) + len(model)) * (1 - chance))


def gamma(a, b, T):
    return (directed_gamma(a, b, T) + directed_gamma(b, a, T)) / 2


def close_pairs(a, b, delta=4):
    return sum(abs(x - y) <= delta for x in a for y in b)


def md_star(a, b, T):
    return 2 * close_pairs(a, b) / (close_pairs(a, a) + close_pairs(b, b)) if a or b else math.nan


def adaptive_events(trains, T):
    """The spikes of each event, by widening a window at every point of a fine grid."""
    pooled, held = (
        np.sort(np.concatenate(trains)),
        min(max(3, round(0.4 * len(trains))), len(trains)),
    )
    grid = np.union1d(np.arange(0, T, 0.01), pooled)
    reach = np.sort(np.abs(grid[:, None] - pooled), axis=1)[:, held - 1]
    above = held - 0.5 > 3 * len(pooled) / T * 2 * reach
    event = np.cumsum(~above)[np.searchsorted(grid, pooled)]
    inside = above[np.searchsorted(grid, pooled)]
    return [pooled[inside & (event == k)] for k in np.unique(event[inside])]


def sliding_share(trains, T):
    pooled = np.concatenate(trains)
    inside = np.zeros(len(pooled), bool)
    for step in range(round((T - 5) * 10) + 1):
        low = step / 10
        if sum(((t >= low) & (t < low + 5)).any() for t in trains) > 16 / 30 * len(trains):
            inside |= (pooled >= low) & (pooled < low + 5)
    return inside.mean()
