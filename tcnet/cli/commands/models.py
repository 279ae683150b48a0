"""`tcnet models`."""

from typing import Annotated

import typer

from tcnet.cli.output import JsonFlag, print_json, print_table


def models(
    model: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="A catalogue name or a model file.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List the catalogue, or show one model."""
    if model is None:
        _list(json)
    else:
        _show(model, json)


def _list(json: bool) -> None:
    from tcnet.model.model_files import KINDS, catalogue, read_model_file

    found = {
        kind: {name: read_model_file(path)["description"] for name, path in catalogue(kind).items()}
        for kind in KINDS
    }
    if json:
        print_json({f"{kind}s": entries for kind, entries in found.items()})
    else:
        rows = ((name, kind, text) for kind in found for name, text in found[kind].items())
        print_table(("name", "kind", "description"), rows)


def _show(name: str, json: bool) -> None:
    from tcnet.model import definition_of, load_model, mechanism_from
    from tcnet.model.model_files import catalogue, read_model_file

    part = catalogue("channel", "synapse").get(name)
    model = mechanism_from(read_model_file(part)) if part else load_model(name)
    system, piece = definition_of(model).system, definition_of(model)
    rules = {
        "threshold": system.threshold,
        "rearm": system.rearm,
        "reset": "; ".join(system.resets),
        "refractory": system.refractory,
        "on an input spike": "; ".join(code for _, code in system.ports),
        **{f"added to {target}": term for target, term in system.terms if part},
    }
    sections = {
        "equations": [str(e) for e in (system.declared if part else system.equations.values())],
        "parameters": {key: str(value) for key, value in piece.values.items()},
        "initial": {key: str(value) for key, value in (piece.start | dict(system.initial)).items()},
        "rules": {key: code for key, code in rules.items() if code},
    }
    if json:
        about = {"name": model.name, "description": model.description, "source": model.source}
        print_json(about | sections)
        return
    print(": ".join(filter(None, (model.name, model.description))))
    if model.source:
        print(f"Source: {model.source}")
    for title, section in sections.items():
        joiner = ": " if title == "rules" else " = "
        lines = map(joiner.join, section.items()) if isinstance(section, dict) else section
        if section:
            print(f"\n{title.capitalize()}", *lines, sep="\n  ")
