"""Saving a run, in the format that the suffix of the file names."""

from importlib.util import find_spec
from pathlib import Path

import neo

from tcnet.errors import TcnetError, warn
from tcnet.files import PathLike
from tcnet.files import write_csv as write_csv
from tcnet.io.file_format import Format
from tcnet.io.formats import all_formats, listed


def save_run(run: neo.Block, path: PathLike) -> None:
    """Write a simulated run to a file.

    Parameters
    ----------
    run : Run
        What ``simulate`` returned.
    path : str or path
        The file, whose suffix chooses the format. ``.npz`` keeps the run with its control, for
        ``load_run``. ``.nwb`` holds the spikes, trials and signals, and needs the package pynwb.
        ``.csv`` and ``.json`` hold the spikes but no signals. ``read_trials`` reads all four. An
        existing file is replaced.

    Raises
    ------
    TcnetError
        If the suffix is unknown, or if the file cannot be written.

    Examples
    --------
    >>> import tcnet
    >>> run = tcnet.simulate("lif", tcnet.Step("0.3 nA"), duration="100 ms", trials=2)
    >>> tcnet.save_run(run, "spikes.csv")
    >>> [len(train) for train in tcnet.read_trials("spikes.csv")]
    [4, 4]
    """
    chosen = _format_to_write(Path(path))
    if not isinstance(run, neo.Block):
        raise TcnetError(f"save_run takes the result of simulate, not a {type(run).__name__}.")
    if not chosen.keeps_whole_run and getattr(run, "control", None) is not None:
        warn(f"{Path(path).name} holds the trials without their control. A .npz file keeps both.")
    assert chosen.write
    chosen.write(run, Path(path))


def check_run_path(path: PathLike) -> None:
    """Raise if `save_run` could not write this format. Call it before a long simulation."""
    _format_to_write(Path(path))


def _format_to_write(path: Path) -> Format:
    """The format that a file's suffix names, if it can be written here."""
    writable = {each.suffixes[0]: each for each in all_formats() if each.write}
    chosen = writable.get(path.suffix.lower())
    if chosen is None:
        whole = [suffix for suffix, each in writable.items() if each.keeps_whole_run]
        exports = [suffix for suffix in writable if suffix not in whole]
        raise TcnetError(
            f"Cannot save a run as {path.name!r}. End the name in {listed(whole)} to keep all of "
            f"it, or in {listed(exports)} to export it."
        )
    if (package := chosen.write_needs) and not find_spec(package):
        raise TcnetError(
            f"Writing {chosen.name} needs {package}. Install it with: pip install {package}"
        )
    return chosen
