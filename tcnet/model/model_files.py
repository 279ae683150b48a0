"""Model files: found by name or path, read with their line numbers, made whole, and written."""

import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import tomli_w

from tcnet.errors import TcnetError, unknown
from tcnet.files import PathLike
from tcnet.model.equations.parsing import Code, ModelError, derived_code, mistake, parse_equations
from tcnet.model.equations.stated import NAMED_KEYS, VERDICT_KEYS
from tcnet.units import Value

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the catalogue inside the package, a checkout beside it.
_ROOT = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
_FOLDERS = {"model": _ROOT, "channel": _ROOT / "channels", "synapse": _ROOT / "synapses"}
KINDS = tuple(_FOLDERS)
NETWORK = "network"
_FOLDERS[NETWORK] = _ROOT / "networks"
_DEEPEST_TABLE = 50


def catalogue(*kinds: str) -> dict[str, Path]:
    """The shipped files of these kinds, by name."""
    return {path.stem: path for kind in kinds for path in sorted(_FOLDERS[kind].glob("*.toml"))}


def find(name: PathLike, *kinds: str, beside: Path = Path()) -> Path:
    """The file that a name stands for. A relative path starts from `beside`."""
    if not isinstance(name, str | os.PathLike):
        raise TcnetError(f"A {kinds[0]} is named by text or a path; got {name!r}.")
    shipped = catalogue(*kinds)
    if isinstance(name, str) and name in shipped:
        return shipped[name]
    path = beside / Path(name).expanduser()
    for candidate in (path, Path(f"{path}.toml")):
        if candidate.is_file():
            return candidate
    if path.suffix or len(Path(name).parts) > 1:
        raise TcnetError(f"There is no {kinds[0]} file {path}. Check the path.")
    if name in catalogue(NETWORK):
        raise TcnetError(f"{name} is a network, and no {kinds[0]}. Read it with load_network.")
    raise TcnetError(f"{unknown(kinds[0], str(name), shipped)} Or give the path of a TOML file.")


# A file's keys, with `equations` parsed, and with every included file in place of its name.
ModelFile = dict[str, Any]

# Format 2 added [meaning]. A model without it is still written as format 1.
FORMAT = 2
_TEXTS = ("name", "description", "source", "extends", "equations", "current", "on_spike", "suffix")
_KEYS: dict[str, type] = {
    "format": int,
    **dict.fromkeys(_TEXTS, str),
    **dict.fromkeys(("include", "exclude", "summed"), list),
    **dict.fromkeys(("parameters", "initial", "spike", "adds", "each_channel", "meaning"), dict),
}
_SPIKE_KEYS = ("threshold", "reset", "refractory", "rearm")
_TOML_TYPES = {int: "a whole number", str: "text in quotes", list: "a list", dict: "a [table]"}


def read_model_file(path: Path, reading: tuple[Path, ...] = ()) -> ModelFile:
    """Read a model file and all that it includes."""
    if path.resolve() in reading:
        raise TcnetError(f"{path} includes or extends itself. Remove the circular reference.")
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise TcnetError(f"{path} is not UTF-8 text. Save the model file as UTF-8.") from None
    except OSError as error:
        raise TcnetError(f"Cannot read {path}: {error.strerror}.") from None
    return parse_model_file(text, path, (*reading, path.resolve()))


def parse_toml(text: str, path: Path) -> ModelFile:
    """The tables of a text, if they are shallow enough to be walked by recursion."""
    too_deep = TcnetError(
        f"{path} has lists or tables more than {_DEEPEST_TABLE} deep. Check its brackets."
    )
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise TcnetError(f"{path} has a number with thousands of digits. Shorten it.") from None
    level: list[dict | list] = [tables]
    for _ in range(_DEEPEST_TABLE + 1):
        contents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for each in contents for item in each if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return tables


def parse_model_file(text: str, path: Path, reading: tuple[Path, ...] = ()) -> ModelFile:
    """Read the text of a model file, as if it stood at `path`."""
    try:
        raw = parse_toml(text, path)
    except tomllib.TOMLDecodeError as error:
        if path.suffix == ".py":
            raise TcnetError(
                f"{path} is a script, which only simulate, sweep and explain take. To use its cell "
                "here, convert it with Model.from_brian2(group), and save that."
            ) from None
        raise invalid_toml(path, error, example='C = "200 pF"') from None
    return complete(
        {"name": path.stem} | cast(ModelFile, _locate(raw, text, str(path))), path, reading
    )


def complete(raw: ModelFile, path: Path = Path(), reading: tuple[Path, ...] = ()) -> ModelFile:
    """Check the keys of a table, parse its equations and bring in the files that it names."""
    if isinstance(raw.get("spike"), dict) and raw["spike"].get("refractory") is False:
        raw = raw | {"spike": {k: v for k, v in raw["spike"].items() if k != "refractory"}}
    _check_keys(raw)
    _check_meaning(raw.get("meaning", {}))
    table = dict(raw)
    table["equations"] = parse_equations(raw.get("equations", ""))
    included = [_included(entry, path, reading) for entry in raw.get("include", [])]
    table["include"] = []
    if base := table.pop("extends", None):
        table = extend(_named(base, path, reading), table)
    for name in table.pop("exclude", []):
        table = without_part(table, name)
    for part in included:
        table = with_part(table, part, keep=raw.get("parameters", {}))
    if "each_channel" in raw:
        table["each_channel"] = complete(raw["each_channel"], path, reading)
    return table


def extend(base: ModelFile, changes: ModelFile) -> ModelFile:
    """`base` with equations and table entries replaced by those of the same name."""
    table = base | changes
    equations = {e.name: e for e in (*base["equations"], *changes.get("equations", ()))}
    table["equations"] = tuple(equations.values())
    table["include"] = base["include"] + changes.get("include", [])
    for key in ("parameters", "initial", "spike", "adds"):
        table[key] = base.get(key, {}) | changes.get(key, {})
    table["meaning"] = _extended_meaning(base.get("meaning", {}), changes.get("meaning", {}))
    # A replaced equation takes the parameters that only it used with it.
    unused = _mentioned(base) - _mentioned(table) - {*changes.get("parameters", {})}
    for part in table["include"]:
        unused -= _mentioned(part)
    table["parameters"] = {k: v for k, v in table["parameters"].items() if k not in unused}
    return table


def _extended_meaning(base: ModelFile, changes: ModelFile) -> ModelFile:
    shared = base.keys() & changes.keys() & {*VERDICT_KEYS}
    return base | changes | {key: base[key] | changes[key] for key in shared}


def part_name(part: ModelFile) -> str:
    """The name by which an included mechanism is dropped or replaced."""
    return "_".join(filter(None, (part.get("name", "mechanism"), part.get("suffix"))))


def with_part(table: ModelFile, part: ModelFile, keep: Iterable[str]) -> ModelFile:
    """Include a mechanism, in place of any of the same name. Values named in `keep` stay."""
    if part_name(part) in map(part_name, table["include"]):
        kept = {name: table["parameters"][name] for name in keep}
        table = without_part(table, part_name(part))
        table["parameters"] |= kept
    return table | {"include": [*table["include"], part]}


def without_part(table: ModelFile, name: str) -> ModelFile:
    """Drop a mechanism, and the cell's values for what that mechanism alone defines."""
    parts = {part_name(part): part for part in table["include"]}
    if name not in parts:
        raise mistake(name, str(unknown("channel", name, parts)))
    dropped = own_names(parts.pop(name))
    dropped -= {name for part in parts.values() for name in own_names(part)}
    dropped -= _mentioned(table)

    def kept(entries: ModelFile) -> ModelFile:
        return {name: item for name, item in entries.items() if name not in dropped}

    meaning = table.get("meaning", {})
    return table | {
        "include": list(parts.values()),
        "parameters": kept(table.get("parameters", {})),
        "initial": kept(table.get("initial", {})),
        "meaning": meaning | {key: kept(meaning[key]) for key in VERDICT_KEYS if key in meaning},
    }


def own_names(part: ModelFile) -> set[str]:
    """The variables and parameters that a mechanism brings to a cell."""
    names = {*part.get("parameters", {}), *(equation.name for equation in part["equations"])}
    suffix = f"_{part['suffix']}" if part.get("suffix") else ""
    return {name + suffix for name in names - {*part.get("adds", {})}}


def to_toml(table: ModelFile) -> str:
    """The text of a model file that needs no other file."""
    plain = cast(ModelFile, _plain({"format": 1} | table))
    plain["format"] = 2 if _states_meaning(table) else min(plain["format"], 1)
    return tomli_w.dumps(plain, multiline_strings=True)


def _states_meaning(table: ModelFile) -> bool:
    parts = [*table.get("include", ()), *filter(None, [table.get("each_channel")])]
    return any(table.get("meaning", {}).values()) or any(map(_states_meaning, parts))


def _mentioned(table: ModelFile) -> set[str]:
    """The words in a table's own code."""
    codes = [*table["equations"], table.get("current", ""), table.get("on_spike", "")]
    codes += [code for key in ("initial", "spike", "adds") for code in table.get(key, {}).values()]
    return {word for code in codes for word in re.findall(r"\w+", str(code))}


def _plain(item: object) -> object:
    if isinstance(item, dict):
        kept = {k: v for k, v in item.items() if v not in ({}, [], (), "")}
        if isinstance(meaning := kept.get("meaning"), dict) and not any(meaning.values()):
            del kept["meaning"]
        if isinstance(kept.get("equations"), tuple):
            kept["equations"] = "".join(f"{equation}\n" for equation in kept["equations"])
        return {str(key): _plain(value) for key, value in kept.items()}
    if isinstance(item, list):
        return [_plain(entry) for entry in item]
    return str(item) if isinstance(item, Value | str) else item


def _named(name: str, path: Path, reading: tuple[Path, ...]) -> ModelFile:
    try:
        found = find(name, *KINDS, beside=path.parent)
    except TcnetError as error:
        raise mistake(name, str(error)) from None
    return read_model_file(found, reading)


def _included(entry: str | ModelFile, path: Path, reading: tuple[Path, ...]) -> ModelFile:
    if isinstance(entry, dict):
        return complete(entry, path, reading)
    return _named(entry, path, reading)


def _check_keys(table: ModelFile) -> None:
    # These know their line in the file.
    keys = {key: key for key in table}
    if "populations" in table:
        message = "this is a network, where one cell is due. Read it with load_network."
        raise mistake(keys["populations"], message)
    version = table.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        message = f"this model file has format {version}. Upgrade tcnet to read it."
        raise mistake(keys["format"], message)
    for key, item in table.items():
        if key not in _KEYS:
            raise mistake(key, str(unknown("key", key, _KEYS)))
        if not isinstance(item, _KEYS[key]):
            raise mistake(key, f"{key} must be {_TOML_TYPES[_KEYS[key]]}.")
    for key in table.get("spike", {}):
        if key not in _SPIKE_KEYS:
            raise mistake(key, str(unknown("key of [spike]", key, _SPIKE_KEYS)))
    for key, item in (table.get("spike", {}) | table.get("adds", {})).items():
        if not isinstance(item, str):
            raise mistake(key, f"{key} must be {_TOML_TYPES[str]}.")


def _check_meaning(meaning: ModelFile) -> None:
    for key, item in meaning.items():
        if key in NAMED_KEYS:
            if not (isinstance(item, str) and item):
                raise mistake(key, f"{key} must be a name in quotes.")
        elif key not in VERDICT_KEYS:
            raise mistake(key, str(unknown("key of [meaning]", key, NAMED_KEYS + VERDICT_KEYS)))
        elif not isinstance(item, dict) or {*map(type, item.values())} - {bool}:
            raise mistake(
                key, f"{key} takes true or false for each name, as in {key} = {{ x = true }}."
            )


def _locate(item: object, text: str, file: str, key: str = "") -> object:
    """`item` with its keys and strings turned into `Code`. tomllib keeps no positions."""

    def found(pattern: str) -> int | None:
        match = re.search(pattern, text, re.MULTILINE)
        return match and text.count("\n", 0, match.end()) + 1

    if isinstance(item, dict):
        return {
            Code(name, file, found(rf"(^|[\[{{,])[ \t]*{re.escape(name)}[ \t]*[=\]]")): _locate(
                entry, text, file, name
            )
            for name, entry in item.items()
        }
    if isinstance(item, list):
        return [_locate(entry, text, file) for entry in item]
    if not isinstance(item, str):
        return item
    first = re.escape(item.strip().partition("\n")[0])
    assigned = rf"\b{re.escape(key)}\s*=\s*" if key else ""
    code = Code(item, file, found(rf"{assigned}[\"']+\s*{first}"))
    return derived_code(code, item, -item[: len(item) - len(item.lstrip())].count("\n"))


def invalid_toml(path: Path, error: tomllib.TOMLDecodeError, example: str) -> ModelError:
    """The error for a file that TOML's own rules refuse. Their message names the line."""
    refusal = ModelError(f"{path} is not valid TOML: {error}. Put quantities in quotes: {example}.")
    refusal.has_line = True
    return refusal
