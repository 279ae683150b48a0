"""The file formats, one module each, and how a file's format is recognised.

To add one, write a module that defines `FORMAT`, and name it in `MODULES`. Every module is
imported whenever a file is read, so each imports its slow libraries inside its functions.
"""

from importlib import import_module
from pathlib import Path

from tcnet.errors import TcnetError
from tcnet.io.checks import ZIP_MAGIC
from tcnet.io.file_format import Format

# Where two formats claim a file in the same way, the earlier one has it.
MODULES = [
    "text.delimited",
    "excel",
    "json",
    "saved_run",
    "phy",
    "npy",
    "npz",
    "matlab",
    "nwb",
    "abf",
    "atf",
    "igor",
    "neo_readers",
]

_NOT_READ = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF8": "a GIF image",
    b"\x7fELF": "a program",
    b"{\\rtf": "a rich-text document",
    b"\x1f\x8b": "a gzip archive, to be unpacked first",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as plain .xlsx",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
    b"<!doctype html": "a web page",
    b"<!DOCTYPE html": "a web page",
    b"<html": "a web page",
}


def all_formats() -> list[Format]:
    return [import_module(f"{__name__}.{module}").FORMAT for module in MODULES]


def supported() -> str:
    """The names of all formats, for a message."""
    return listed([each.name for each in all_formats()])


def listed(names: list[str]) -> str:
    """Names as a message lists them: "a, b or c"."""
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def identify(path: Path) -> Format:
    """The format of a file: by its first bytes, or else its suffix, or else a closer look."""
    if path.is_dir():
        return _identify_folder(path)
    if path.exists() and not path.is_file():
        raise TcnetError("This is a pipe or a device. Save the data to a file first.")
    with path.open("rb") as file:
        head = file.read(512)
    _refuse_foreign(head, path.suffix.lower())
    return (
        _as_member_of_folder(path)
        or _by_first_bytes(path, head)
        or _by_suffix(path, head)
        or _by_closer_look(path)
        # Spike times are typed into files of every name, so what is left is tried as text.
        or import_module(f"{__name__}.text.delimited").FORMAT
    )


def _single_files() -> list[Format]:
    return [each for each in all_formats() if not each.is_folder]


def _as_member_of_folder(path: Path) -> Format | None:
    """The format of the folder that this file stands for, if it does."""
    for each in all_formats():
        if path.name in each.members and each.recognises and each.recognises(path.parent):
            return each
    return None


def _by_first_bytes(path: Path, head: bytes) -> Format | None:
    for each in _single_files():
        if head.startswith(each.magic) and (not each.recognises or each.recognises(path)):
            return each
    if head.startswith(ZIP_MAGIC):
        raise TcnetError(
            "This is a zip archive, or a document other than an Excel workbook. Unpack it, or "
            f"export it as {supported()}."
        )
    return None


def _by_suffix(path: Path, head: bytes) -> Format | None:
    for each in _single_files():
        if path.suffix.lower() in each.suffixes:
            if not head and not each.may_be_empty:
                raise TcnetError("The file is empty. Copy or export it again.")
            if each.missing_magic:
                raise TcnetError(each.missing_magic)
            return each
    return None


def _by_closer_look(path: Path) -> Format | None:
    for each in _single_files():
        if not each.magic and each.recognises and each.recognises(path):
            return each
    return None


def _identify_folder(path: Path) -> Format:
    for each in all_formats():
        if each.is_folder and (
            path.suffix.lower() in each.suffixes or (each.recognises and each.recognises(path))
        ):
            return each
    raise TcnetError(f"This is a folder. Name the files in it, as in {path / '*.txt'}.")


def _refuse_foreign(head: bytes, suffix: str) -> None:
    """Refuse a file that is known to hold no spikes, or to be unsafe, and say what it is."""
    if suffix in (".pkl", ".pickle") or (head[:1] == b"\x80" and head[1:2] in b"\2\3\4\5"):
        raise TcnetError(
            "This is a Python pickle, which can run code when opened, so it is never read. "
            "Save the trials as CSV or as plain arrays in .npz."
        )
    for magic, what in _NOT_READ.items():
        if head.startswith(magic):
            raise TcnetError(f"This is {what}. Spike times are read from {supported()}.")
