"""What a map is drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap


def colour_map(is_reliability: bool) -> Colormap:
    """One family of colours for reliability, and another for what is not."""
    if is_reliability:
        return colormaps["viridis"]
    # Without the black end, in which low rates would all look alike.
    return ListedColormap(colormaps["magma"](np.linspace(0.14, 0.98, 256)))


def printed(unit: str) -> str:
    """A unit as in print."""
    unit = unit.replace("cm2", "cm²").replace("um2", "um²")
    return f"µ{unit[1:]}" if unit.startswith("u") else unit


def titled(name: str, unit: str) -> str:
    return f"{name} ({printed(unit)})" if unit else name


@dataclass(frozen=True, eq=False)
class Parameter:
    """Values along one dimension of the layers. Sampled parameters share a dimension."""

    name: str
    unit: str
    values: np.ndarray
    dimension: int
    log: bool = False
    sampled: bool = False

    @property
    def title(self) -> str:
        return titled(self.name, self.unit)

    def at(self, position: int) -> str:
        return f"{self.name} = {self.values[position]:.4g} {printed(self.unit)}".strip()


@dataclass(frozen=True, eq=False)
class Layer:
    """A score at each point, NaN where it has none. The last dimension holds the repeats."""

    label: str
    unit: str
    values: np.ndarray
    # If given, a value is the position of one of these.
    categories: Sequence[str] = ()
    is_reliability: bool = True
    # For a score that is 0 with no effect, so that chance values below it do not shift the scale.
    starts_at_zero: bool = False

    @property
    def title(self) -> str:
        return titled(self.label, self.unit)

    def pooled(self) -> np.ndarray:
        """The mean of the repeats that have a value, or their commonest category."""
        counts = np.isfinite(self.values).sum(-1)
        if self.categories:
            votes = [(self.values == k).sum(-1) for k in range(len(self.categories))]
            return np.where(counts, np.argmax(votes, 0), np.nan)
        return np.nansum(self.values, -1) / np.where(counts, counts, np.nan)


@dataclass(frozen=True, eq=False)
class Map:
    """Layers over the same points, and masks of their shape for the points with no result."""

    parameters: Sequence[Parameter]
    layers: Sequence[Layer]
    diverged: np.ndarray
    pending: np.ndarray

    def without_result(self) -> tuple[np.ndarray, np.ndarray]:
        """Where any repeat diverged, and where none has been run."""
        return np.asarray(self.diverged.any(-1)), np.asarray(self.pending.all(-1))
