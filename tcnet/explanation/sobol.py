"""Over whole ranges: the share of the score's variance that each parameter accounts for.

The design and the estimators are those of Saltelli et al. (2010), with one more parameter that
does nothing. Its total index is the level that the noise of the trials gives to any parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from tcnet.errors import TcnetError, whole_number
from tcnet.explanation.changes import Change
from tcnet.explanation.stages import Setting
from tcnet.explanation.statistics import SIGNIFICANCE, holm, mean_of
from tcnet.sweeps.parameter_space import ranged_axis, sobol_shares

_RESAMPLES = 400
_FEWEST_SAMPLES = 16
_MOST_SAMPLES = 2**17


@dataclass(frozen=True)
class SobolIndex:
    """The share of the driven score's variance that one parameter accounts for.

    The variance is that over all the ranges given to ``explain``, varied together (Sobol 2001;
    Saltelli et al. 2010). ``Explanation.indices`` holds these.

    Attributes
    ----------
    first : float
        The first-order index: the share that the parameter accounts for by itself.
    first_ci : pair of float
        The 95 % interval of ``first``, from a bootstrap over the sample.
    total : float
        The total index: its share by itself and in all its interactions with the others.
    total_ci : pair of float
        The 95 % interval of ``total``.
    p_value : float
        Tests ``total`` against that of a parameter with no effect. It allows for the number of
        parameters.
    trend : float
        The change in the score over the whole range, along the best straight line.
    direction : str
        ``"up"`` or ``"down"`` where the trend can be told from zero, and otherwise ``"none"``.
    """

    first: float
    first_ci: tuple[float, float]
    total: float
    total_ci: tuple[float, float]
    p_value: float
    trend: float
    direction: str

    @property
    def is_significant(self) -> bool:
        """Whether the parameter matters more than one with no effect, at a p-value below 0.05."""
        return self.p_value < SIGNIFICANCE


@dataclass(frozen=True)
class Sensitivity:
    """The indices with the largest total first, and the interactions that are beyond noise."""

    indices: dict[str, SobolIndex] = field(default_factory=dict)
    null_level: float = float("nan")
    null_level_ci: tuple[float, float] = (float("nan"), float("nan"))
    # The share of the variance in all terms that hold both parameters.
    interactions: dict[tuple[str, str], float] = field(default_factory=dict)
    # Of the settings tried. Their score counts as 0.
    silent_share: float = 0.0


def design(parameters: int, samples: int) -> np.ndarray:
    """Shares of each range, by (block, parameter, sample).

    The blocks are A, B, A with each parameter in turn taken from B, and A again.
    """
    whole_number(samples, "The size of the Sobol sample", _FEWEST_SAMPLES, _MOST_SAMPLES)
    if samples & (samples - 1):
        raise TcnetError(f"The Sobol sample needs a power of two, such as 256; got {samples}.")
    a, b = sobol_shares(2 * parameters, samples).reshape(2, parameters, samples)
    mixed = [np.where(np.arange(parameters)[:, None] == k, b, a) for k in range(parameters + 1)]
    return np.stack([a, b, *mixed])


def settings_of(changes: Sequence[Change], shares: np.ndarray) -> list[Setting]:
    axes = [
        ranged_axis(change.name, change.before.unit, change.span, shares[:, k].ravel())
        for k, change in enumerate(changes)
        if change.span
    ]
    return [{axis.name: axis.value(k) for axis in axes} for k in range(shares[:, 0].size)]


def sensitivity(names: Sequence[str], shares: np.ndarray, scores: np.ndarray) -> Sensitivity:
    """`scores` has one number for each block and sample of the design `shares`."""
    from scipy.stats import linregress

    silent_share, scores = float(np.isnan(scores).mean()), np.nan_to_num(scores)
    generator, count = np.random.default_rng(0), scores.shape[1]
    first, total = _indices(scores).tolist()
    resampled = [
        _indices(scores[:, generator.integers(count, size=count)]) for _ in range(_RESAMPLES)
    ]
    first_ci, total_ci = np.moveaxis(np.percentile(resampled, [2.5, 97.5], axis=0), 0, -1).tolist()
    *steps, noise = scores[0] - scores[2:]
    p_values = holm([_above_zero(step**2 - noise**2) for step in steps])
    lines = [linregress(shares[:2, k].ravel(), scores[:2].ravel()) for k in range(len(names))]
    indices = {}
    for k, (line, p) in enumerate(zip(lines, holm([line.pvalue for line in lines]), strict=True)):
        direction = ("up" if line.slope > 0 else "down") if p < SIGNIFICANCE else "none"
        indices[names[k]] = SobolIndex(
            first[k],
            tuple(first_ci[k]),
            total[k],
            tuple(total_ci[k]),
            p_values[k],
            float(line.slope),
            direction,
        )
    # The product of two parameters' steps keeps only the terms that hold both, and A's noise.
    joint = {
        (names[j], names[k]): (steps[j] * steps[k] - noise**2 / 2) / (scores[:2].var() or np.inf)
        for j, k in combinations(range(len(names)), 2)
    }
    beyond_noise = zip(joint, holm(list(map(_above_zero, joint.values()))), strict=True)
    interactions = {pair: float(joint[pair].mean()) for pair, p in beyond_noise if p < SIGNIFICANCE}
    return Sensitivity(
        dict(sorted(indices.items(), key=lambda item: -item[1].total)),
        total[-1],
        tuple(total_ci[-1]),
        dict(sorted(interactions.items(), key=lambda item: -item[1])),
        silent_share,
    )


def _indices(scores: np.ndarray) -> np.ndarray:
    """A row of first-order and a row of total indices."""
    from scipy.stats import sobol_indices

    # SciPy centres these in place.
    a, b, *mixed = scores[:, None].copy()
    found = sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=scores.shape[1])
    return np.array([found.first_order, found.total_order])


def _above_zero(terms: np.ndarray) -> float:
    """The one-sided p-value of a mean."""
    found = mean_of(terms)
    return found.p_value / 2 if found.value > 0 else 1.0
