"""The example files that the manual's commands read."""

from importlib.resources import files
from pathlib import Path

from tcnet.errors import TcnetError, option
from tcnet.examples import recordings
from tcnet.files import OutputFolder, start_of, write_text

DESCRIPTIONS = {
    "trials.csv": "Spike times of 20 trials with the same input",
    "control.csv": "Spike times of 20 trials, each with another input",
    "levels.csv": "Spike times of 10 trials at each of three strengths of the input",
    "training.csv": "Voltage and current of one long sweep, for `tcnet fit`",
    "test.csv": "Voltage and current of five repeats of another current",
    "morris_lecar.toml": "A model file",
    "ring.toml": "A network file",
    "relay.py": "A Brian2 script",
}


def shipped_text(name: str) -> str:
    """The text of an example that is not simulated."""
    # The script is stored as text, so that nothing which imports every module can run it.
    stored = f"{name}.txt" if name.endswith(".py") else name
    return (files(__name__) / "files" / stored).read_text(encoding="utf-8")


def write_examples(folder: Path, overwrite: bool = False) -> None:
    """Write every example into a folder. `overwrite` replaces examples that differ, and no more."""
    files = OutputFolder(folder, "examples", lambda name: _is_an_example(folder / name))
    files.check(DESCRIPTIONS)
    simulated = recordings.spike_tables() | recordings.voltage_tables()
    texts = {name: simulated.get(name) or shipped_text(name) for name in DESCRIPTIONS}
    changed = [name for name, text in texts.items() if _holds_other_text(folder / name, text)]
    if changed and not overwrite:
        raise TcnetError(
            f"{folder} already holds a different {', '.join(changed)}. Name another folder, or "
            f"replace what is there with {option('overwrite')}."
        )
    for name, text in texts.items():
        write_text(folder / name, text)


def _is_an_example(path: Path) -> bool:
    """Whether a file is the example of its name, though perhaps edited."""
    if path.suffix == ".csv":
        return start_of(path).startswith(recordings.ORIGIN.encode())
    lines = set(shipped_text(path.name).encode().splitlines())
    return len(lines & set(start_of(path).splitlines())) > len(lines) / 2


def _holds_other_text(path: Path, text: str) -> bool:
    """Whether writing `text` could lose something, as it could in a file that cannot be read."""
    try:
        return path.read_bytes() != text.encode("utf-8")
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True
