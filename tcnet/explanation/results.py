"""An explanation as its user meets it: sentences, tables, a Dataset and a figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from tcnet.explanation import sentences, tables
from tcnet.explanation.effects import Effect, Pair
from tcnet.explanation.figure import draw
from tcnet.explanation.sobol import SobolIndex
from tcnet.explanation.stages import Raster
from tcnet.files import FIGURE_SIGN, OutputFolder, PathLike, recognised, write_text
from tcnet.io.accuracy import Check
from tcnet.text import Rows, aligned, as_html

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

EFFECTS, INDICES, FIGURE, SUMMARY = "effects.csv", "indices.csv", "explanation.png", "summary.txt"
# How each file begins. That tells which of them a release with no record wrote.
OUTPUT_SIGNS = {
    EFFECTS: rb"parameter,role,value_before,value_after,unit,driven_before,",
    INDICES: rb"parameter,first,first_ci_low,.*,null_level\b",
    FIGURE: FIGURE_SIGN,
    SUMMARY: rb"(?s).*\nparameter +values +rate \(Hz\) +effect +at equal rate",
}


def explanation_folder(folder: Path) -> OutputFolder:
    """The folder of an explanation's tables, figure and summary."""
    return OutputFolder(
        folder, "explanation", left_by_release=lambda: recognised(folder, OUTPUT_SIGNS)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What decides a cell's reliability. ``explain`` returns one. Print it to read it.

    Attributes
    ----------
    summary : str
        The answer, in sentences.
    model : str
        The name of the cell, network or script.
    measure : str
        The name of the measure, with its settings.
    driven : float
        The driven score of the model as it is.
    driven_ci : pair of float
        The 95 % interval of that score.
    rate_hz : float
        The firing rate of the model as it is, in Hz.
    trials, repeats : int
        The number of trials in each repeat, and the number of repeats.
    effects : dict
        The ``Effect`` of each parameter by name, the largest first.
    current : str or None
        The parameter that is adjusted to restore the firing rate. It is None if there is none.
    indices : dict
        The ``SobolIndex`` of each parameter that was given a range, the largest total first.
    null_level : float
        The total Sobol index that noise alone gives to a parameter with no effect. It is NaN if no
        range was given.
    interactions : dict
        For pairs of parameters, the share of the variance that needs both. Only the pairs in which
        it can be told from zero are listed.
    check : Check or None
        Whether the spikes hold at a finer step. It is None unless ``check=True`` was given.
    """

    summary: str
    model: str
    measure: str
    driven: float
    driven_ci: Pair
    rate_hz: float
    trials: int
    repeats: int
    effects: Mapping[str, Effect]
    current: str | None
    indices: Mapping[str, SobolIndex] = field(default_factory=dict)
    null_level: float = math.nan
    interactions: Mapping[tuple[str, str], float] = field(default_factory=dict)
    check: Check | None = None
    _rasters: Mapping[str, Sequence[Raster]] = field(default_factory=dict)

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The numbers as an ``xarray.Dataset``, along the dimension ``parameter``.

        Numbers that belong to a parameter's two values lie along ``side``, and the two ends of an
        interval along ``end``.
        """
        facts = {key: getattr(self, key) for key in ("model", "measure", "driven", "driven_ci")}
        facts |= {key: getattr(self, key) for key in ("rate_hz", "trials", "repeats", "summary")}
        facts |= {"current": self.current or ""}
        facts |= {"null_level": self.null_level} if self.indices else {}
        return tables.as_dataset(self.effects, self.indices, self.interactions, facts)

    def plot(self) -> "Figure":
        """Draw the ranking, any Sobol indices, and rasters for the top parameters.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that ``save`` writes.
        """
        title = f"{self.model}: driven score {self.driven:.2f} at {self.rate_hz:.1f} Hz"
        return draw(title, self.measure, self.effects, self.indices, self.null_level, self._rasters)

    def save(self, folder: PathLike) -> list[Path]:
        """Write the tables, the figure and the summary.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if it is not there.

        Returns
        -------
        list of pathlib.Path
            The files: ``effects.csv``, ``indices.csv`` if there are Sobol indices,
            ``explanation.png`` and ``summary.txt``.

        Raises
        ------
        TcnetError
            If the folder has a file of such a name that tcnet did not make, or that was edited.
        """
        from tcnet.plots.style import save_figure

        files = explanation_folder(Path(folder))
        # Other indices beside these effects would be taken for theirs.
        files.check(OUTPUT_SIGNS)
        names = [name for name in OUTPUT_SIGNS if self.indices or name != INDICES]
        with files.replacing(names) as scratch:
            tables.write_effects(scratch[EFFECTS], self.effects)
            if self.indices:
                tables.write_indices(scratch[INDICES], self.indices, self.null_level)
            save_figure(self.plot(), scratch[FIGURE])
            write_text(scratch[SUMMARY], f"{self}\n")
        if not self.indices:
            files.remove([INDICES])
        return [files.path / name for name in names]

    def _parts(self) -> list[str | Rows]:
        """The paragraphs and tables that are shown."""
        is_restored = any(not each.at_equal_rate_reason for each in self.effects.values())
        key = sentences.key_to_table(
            self.trials, self.repeats, self.current if is_restored else None
        )
        parts: list[str | Rows] = [self.summary, tables.effects_as_rows(self.effects), key]
        if self.indices:
            parts.append(tables.indices_as_rows(self.indices, self.null_level))
        return parts

    def __str__(self) -> str:
        parts = (sentences.wrapped(p) if isinstance(p, str) else aligned(p) for p in self._parts())
        return "\n\n".join([*parts, *([str(self.check)] if self.check else [])])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        title = f"What decides the reliability of {self.model}"
        return as_html(title, *self._parts(), str(self.check or ""))
