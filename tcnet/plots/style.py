"""What all figures share: colours, a canvas that needs no screen, and saving."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from tcnet.errors import unknown
from tcnet.files import PathLike, atomic_path

# The palette of Okabe and Ito, which stays distinct with any kind of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, BLACK)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # Without pyplot, nothing else tells a notebook how to show a figure.
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float = 8, height: float = 5) -> Figure:
    """Make an empty figure that needs no screen, and leaves pyplot's figures alone.

    Parameters
    ----------
    width, height : float
        Its size in inches.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a constrained layout. Its ``add_subplot`` gives axes to draw on.
    """
    return _Figure(figsize=(width, height), layout="constrained")


def new_axes(width: float, height: float) -> Axes:
    """The one Axes of a new figure, which a notebook shows in its place."""
    figure = new_figure(width, height)
    ax = figure.add_subplot()
    vars(ax)["_repr_png_"] = figure._repr_png_  # type: ignore[attr-defined]
    return ax


def figure_format(path: PathLike) -> str:
    """The format that a path's suffix names, or an error if Matplotlib has none."""
    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    if suffix not in (known := FigureCanvasBase.get_supported_filetypes()):
        raise unknown("figure format", suffix, known)
    return suffix


def save_figure(figure: Figure, path: PathLike, dpi: int = 130) -> None:
    """Write a figure to a file. No reader ever meets a file that is only half written.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure.
    path : str or path
        The file, whose suffix chooses the format, such as ``.png``, ``.pdf`` or ``.svg``. With no
        suffix it is PNG. An existing file is replaced.
    dpi : int
        The resolution, in dots per inch.
    """
    _escape_stray_bytes(figure)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=figure_format(path), dpi=dpi)


def _escape_stray_bytes(figure: Figure) -> None:
    """A label can be the name of a file that is not UTF-8, which Matplotlib cannot draw."""

    def escaped(text: Text) -> str:
        return text.get_text().encode(errors="backslashreplace").decode()

    stray = [text for text in figure.findobj(Text) if escaped(text) != text.get_text()]
    if not stray:
        return
    for ax in figure.axes:
        for axis in ax.xaxis, ax.yaxis:
            if any(label in stray for label in axis.get_ticklabels()):
                axis.set_ticklabels([escaped(label) for label in axis.get_ticklabels()])
    for text in stray:
        text.set_text(escaped(text))
