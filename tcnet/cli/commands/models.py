"""`tcnet models`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from tcnet.cli.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from tcnet.model.meaning import Meaning
    from tcnet.model.meaning.channels import Current


def models(
    model: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="A catalogue name, or a file.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List the catalogue, or show one model or network."""
    from tcnet.network.loading import is_network

    if model is None:
        _list(json)
    elif is_network(model):
        _show_network(model, json)
    else:
        _show(model, json)


def _list(json: bool) -> None:
    from tcnet.model.model_files import KINDS, NETWORK, catalogue, read_model_file
    from tcnet.network.files.tables import read_network_file

    found = {
        kind: {name: read_model_file(path)["description"] for name, path in catalogue(kind).items()}
        for kind in KINDS
    }
    found[NETWORK] = {name: read_network_file(name)["description"] for name in catalogue(NETWORK)}
    if json:
        print_json({f"{kind}s": entries for kind, entries in found.items()})
    else:
        rows = ((name, kind, text) for kind in found for name, text in found[kind].items())
        print_table(("name", "kind", "description"), rows)


def _show(name: str, json: bool) -> None:
    from tcnet.model import definition_of, load_model, mechanism_from
    from tcnet.model.meaning import meaning_of
    from tcnet.model.model_files import catalogue, read_model_file

    part = catalogue("channel", "synapse").get(name)
    model = mechanism_from(read_model_file(part)) if part else load_model(name)
    own = definition_of(model)
    system = own.system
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
        "parameters": {key: str(value) for key, value in own.values.items()},
        "initial": {key: str(value) for key, value in (own.start | dict(system.initial)).items()},
        "rules": {key: code for key, code in rules.items() if code},
        "meaning": {} if part else _meaning_in_words(meaning_of(system)),
    }
    if json:
        about = {"name": model.name, "description": model.description, "source": model.source}
        print_json(about | sections)
        return
    print(": ".join(filter(None, (model.name, model.description))))
    if model.source:
        print(f"Source: {model.source}")
    for title, section in sections.items():
        joiner = ": " if title in ("rules", "meaning") else " = "
        lines = map(joiner.join, section.items()) if isinstance(section, dict) else section
        if section:
            print(f"\n{title.capitalize()}", *lines, sep="\n  ")


def _meaning_in_words(meaning: "Meaning") -> dict[str, str]:
    """What tcnet takes the model's names for, so that a user can see whether it is right."""

    def one_of(candidates: frozenset[str]) -> str:
        names = " or ".join(sorted(candidates))
        return f"{names} (not stated)" if len(candidates) > 1 else names

    words = {
        "voltage": one_of(meaning.voltage_candidates),
        "applied current": one_of(meaning.applied_current_candidates),
        "currents": ", ".join(sorted({_current_in_words(each) for each in meaning.currents})),
        "gates": ", ".join(sorted(meaning.gates)),
        "noise": ", ".join(sorted(meaning.noise)),
    }
    return {key: text for key, text in words.items() if text}


def _current_in_words(current: "Current") -> str:
    gates = [gate if power in (1, None) else f"{gate}^{power}" for gate, power in current.gates]
    name, *factors = dict.fromkeys(filter(None, [current.name, current.conductance, *gates]))
    return f"{name} ({', '.join(factors)})" if factors else name


def _show_network(name: str, json: bool) -> None:
    from tcnet.network import definition_of_network, load_network
    from tcnet.network.overview import overview, parameters_in_words

    network = load_network(name)
    own = definition_of_network(network)
    sections = overview(own)
    if json:
        about = {"name": network.name, "description": network.description, "source": network.source}
        owners = parameters_in_words(own).items()
        values = {f"{part}.{key}": text for part, each in owners for key, text in each.items()}
        print_json(about | sections | {"parameters": values})
        return
    print(": ".join(filter(None, (network.name, network.description))))
    if network.source:
        print(f"Source: {network.source}")
    kinds = "population", "projection", "stimulus"
    for kind, parts in zip(kinds, sections.values(), strict=True):
        if parts:
            print()
            header = (kind, *next(iter(parts.values())))
            print_table(header, ((key, *part.values()) for key, part in parts.items()))
    print("\nParameters, which --set takes as PART.NAME")
    for part, values in parameters_in_words(own).items():
        # No-break spaces keep each value with its name.
        listed = ", ".join(f"{k} = {v}".replace(" ", "\xa0") for k, v in values.items())
        text = textwrap.fill(
            f"{part}: {listed}", 100, initial_indent="  ", subsequent_indent=" " * 6
        )
        print(text.replace("\xa0", " "))
