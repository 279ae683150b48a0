"""The tables of a network file: the line of each key, their checks, and what they extend."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from tcnet.errors import TcnetError, unknown
from tcnet.files import PathLike
from tcnet.model.equations.parsing import Code, ModelError, derived_code, mistake
from tcnet.model.model_files import NETWORK, ModelFile, find, invalid_toml, parse_toml

FORMAT = 1
POPULATIONS, PROJECTIONS, STIMULI = SECTIONS = "populations", "projections", "stimuli"
# The keys that say which cells a projection joins. Those of `connect` have the same names.
RULE_KEYS = ("pairs", "probability", "in_degree", "radius", "width")
# What TOML has read. Each key and each text is a `Code`, which knows its file and line.
FileTable = ModelFile

_KEYS: dict[str, type] = {
    **dict.fromkeys(("format", "seed"), int),
    **dict.fromkeys(("name", "description", "source", "extends"), str),
    **dict.fromkeys(("exclude", "record", "order"), list),
    **dict.fromkeys(SECTIONS, dict),
}
_IN_WORDS = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
    bool: "true or false",
}
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_START = re.compile(rf"\s*(\[*)\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*[=\]]")


def is_network_file(path: Path, seen: tuple[Path, ...] = ()) -> bool:
    """Whether a file describes a network and not a cell, even if it has mistakes."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError):
        return False
    lines = _lines_of_keys(text)
    if any(difflib.get_close_matches(keys[0], SECTIONS, cutoff=0.8) for keys in lines):
        return True
    if ("extends",) not in lines or path.resolve() in seen:
        return False
    try:
        base = parse_toml(text.splitlines()[lines["extends",] - 1], path)["extends"]
        found = find(base, NETWORK, beside=path.parent)
    except (tomllib.TOMLDecodeError, TcnetError):
        return False
    return is_network_file(found, (*seen, path.resolve()))


def read_network_file(
    name: PathLike, beside: Path = Path(), seen: tuple[Path, ...] = ()
) -> FileTable:
    """The checked tables of a file, joined to those that it extends. `seen` catches a loop."""
    path = find(name, NETWORK, beside=beside)
    if path.resolve() in seen:
        raise TcnetError(f"{path} extends itself. Remove the circular reference.")
    text, raw = _read_toml(path)
    table = cast(FileTable, _located(raw, (), _lines_of_keys(text), str(path)))
    if isinstance(version := table.get("format"), int) and version > FORMAT:
        message = f"this network file has format {version}. Upgrade tcnet to read it."
        raise mistake(key_of(table, "format"), message)
    if "equations" in table:
        raise TcnetError(f"{path} describes a cell, not a network. Read it with load_model.")
    check_keys(table, _KEYS)
    for section in SECTIONS:
        check_keys(table.get(section, {}), dict.fromkeys(table.get(section, {}), dict))
    if base := table.get("extends"):
        with errors_at(base):
            table = _extended(read_network_file(base, path.parent, (*seen, path.resolve())), table)
    for excluded in table.pop("exclude", ()):
        known = {name: section for section in SECTIONS for name in table.get(section, {})}
        if not isinstance(excluded, str) or excluded not in known:
            raise mistake(excluded, str(unknown("part to exclude", str(excluded), known)))
        del table[known[excluded]][excluded]
    return table | {"name": raw.get("name", path.stem)}


def _read_toml(path: Path) -> tuple[str, FileTable]:
    """The text of a file, and its tables."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        return text, parse_toml(text, path)
    except UnicodeDecodeError:
        raise TcnetError(f"{path} is not UTF-8 text. Save the network file as UTF-8.") from None
    except OSError as error:
        raise TcnetError(f"Cannot read {path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise invalid_toml(path, error, example='g = "20 nS"') from None


def check_keys(
    table: FileTable,
    kinds: Mapping[str, type | tuple[type, ...]],
    needed: tuple[str, ...] = (),
    owner: str = "",
) -> None:
    """Raise for a key that is unknown, of the wrong type, or missing from the table of `owner`."""
    for key, item in table.items():
        if key not in kinds:
            raise mistake(key, str(unknown("key", key, kinds)))
        kind = kinds[key]
        due = kind if isinstance(kind, tuple) else (kind,)
        # To Python, true is a whole number.
        is_stray_switch = isinstance(item, bool) and bool not in due and object not in due
        if is_stray_switch or not isinstance(item, due):
            raise mistake(key, f"{key} must be {' or '.join(_IN_WORDS[each] for each in due)}.")
    for key in needed:
        if key not in table:
            raise mistake(owner, f"{owner} has no {key}. Give it one.")


def key_of(table: FileTable, name: str) -> str:
    """The key as it was written, with its line."""
    return next(key for key in table if key == name)


def folder_of(code: str) -> Path:
    """Where the paths in a file start from."""
    return Path(getattr(code, "file", "")).parent


@contextmanager
def errors_at(place: str, table: FileTable | None = None) -> Iterator[None]:
    """Give an error within the line of `place`, or of the key in `table` that it is about."""
    try:
        yield
    except TcnetError as error:
        if isinstance(error, ModelError) and error.has_line:
            raise
        message = str(error)
        first = message.partition(". ")[0]
        items = (table or {}).items()
        quoted = [key for key, item in items if isinstance(item, str) and f"'{item}'" in first]
        named = [key for key, _ in items if re.search(rf"\b{re.escape(key)}\b", first)]
        raise mistake(next(iter([*quoted, *named]), place), message) from None


def _extended(base: FileTable, changes: FileTable) -> FileTable:
    """`base`, with each key that `changes` gives replaced, down to single parameters."""
    table = _merged({key: base[key] for key in base.keys() - {"order"}}, changes)
    for section, needed in zip(SECTIONS, ({"model", "train"}, {"source"}, {"kind"}), strict=True):
        for name, part in changes.get(section, {}).items():
            if name not in base.get(section, {}) and not part.keys() & needed:
                raise mistake(name, str(unknown("part to change", name, base.get(section, {}))))
        for name in base.get(section, {}).keys() & changes.get(section, {}).keys():
            changes[section][name] = _changed_part(base[section][name], changes[section][name])
        table[section] = base.get(section, {}) | changes.get(section, {})
    return table


def _changed_part(old: FileTable, new: FileTable) -> FileTable:
    """A part with the keys of `new`, and without those of its own that these make meaningless."""

    def differs(key: str) -> bool:
        return key in new and new[key] != old.get(key)

    dropped: set[str] = set()
    if new.keys() & {"pairs", "in_degree"}:
        dropped |= {*RULE_KEYS, "ends"}
    if new.keys() & {*RULE_KEYS}:
        dropped |= {"pairs", "in_degree"}
    if differs("model") or differs("synapse"):
        dropped |= {"parameters", "initial"}
    if differs("kind"):
        dropped |= old.keys() - {"target", "cells"}
    kept = {key: item for key, item in old.items() if key not in dropped}
    part = _merged(kept, new)
    for key in ("parameters", "initial"):
        if isinstance(kept.get(key), dict) and isinstance(new.get(key), dict):
            part[key] = _merged(kept[key], new[key])
    return part


def _merged(old: FileTable, new: FileTable) -> FileTable:
    # A plain union would keep the old keys, with their lines.
    return {key: item for key, item in old.items() if key not in new} | new


def _lines_of_keys(text: str) -> dict[tuple[str, ...], int]:
    """The line at which each key or header first stands, by its whole path. tomllib keeps none."""
    lines: dict[tuple[str, ...], int] = {}
    header: tuple[str, ...] = ()
    is_in_text = False
    for number, line in enumerate(text.splitlines(), 1):
        match = None if is_in_text else _START.match(line)
        if match and bool(match[1]) == match[0].endswith("]"):
            keys = tuple(key.strip("\"'") for key in re.findall(_KEY, match[2]))
            if match[1]:
                header = path = keys
            else:
                path = header + keys
            for length in range(1, len(path) + 1):
                lines.setdefault(path[:length], number)
        is_in_text ^= (line.count('"""') + line.count("'''")) % 2 == 1
    return lines


def _located(
    item: object, path: tuple[str, ...], lines: Mapping[tuple[str, ...], int], file: str
) -> object:
    """What TOML has read, with each key and each text made a `Code` that knows its line."""

    def here(text: str, keys: tuple[str, ...]) -> Code:
        known = (lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines)
        return Code(text, file, next(known, None))

    if isinstance(item, dict):
        return {here(k, (*path, k)): _located(v, (*path, k), lines, file) for k, v in item.items()}
    if isinstance(item, list):
        return [_located(entry, path, lines, file) for entry in item]
    if not isinstance(item, str):
        return item
    # Text of several lines begins on the line after its quotes.
    return derived_code(here(item, path), item, int("\n" in item))
