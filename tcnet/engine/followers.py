"""Parameters that follow others, as in ``g_KL = 10nS*(1 - dose)``."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Self, TypedDict

from tcnet.errors import TcnetError, option, unknown, warn
from tcnet.model.equations.arithmetic import Extent, checked_extent
from tcnet.model.equations.parsing import expression
from tcnet.model.equations.unit_checks import Scope
from tcnet.model.equations.vocabulary import UNITS
from tcnet.units import QuantityLike, Unit, Value, as_value, parse_unit

_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_WORD = r"[^\W\d]\w*"
# A name such as dose or input.rate, which is not that of a function.
_NAME = re.compile(rf"(?<![\w.])(?>{_WORD}(?:\.{_WORD})?)(?!\s*\()")
# A number with a unit straight after it, and whatever that may be divided by.
_QUANTITY = re.compile(rf"(?<![\w.])({_NUMBER})\s*({_WORD}(?:(?:/|\*\*){_WORD}|\*\*-?\d+)*)")
# What no number with a unit has, once each number in it has become 1.
_ARITHMETIC = re.compile(r"\(|(?<!\*)\*(?!\*)|/\s*1|[\w)]\s*(?:\+|-\s|-[^\W\d]|-1\s*[^\W\d])")
_KNOWN_TO_THE_LANGUAGE = {"pi", "e", *UNITS}


class StoredFollowers(TypedDict):
    rules: dict[str, str]
    values: dict[str, str]
    extras: list[str]


@dataclass(frozen=True)
class Followers:
    """The rule of each parameter that follows others. With no rules, it changes nothing."""

    # In an order in which each needs only those before it.
    rules: Mapping[str, str] = field(default_factory=dict)
    # What the rules set and read, before any rule has acted. A rule may read its own parameter.
    values: Mapping[str, Value] = field(default_factory=dict)
    # The names, such as a dose, that only the rules know.
    extras: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        rules: Mapping[str, str],
        known: Mapping[str, Value],
        given: Mapping[str, QuantityLike],
        per_cell: Collection[str] = (),
    ) -> Self:
        """Check rules for `known` parameters. An extra name takes its value from `given`.

        Those in `per_cell` differ between cells, unless they are given one value.
        """
        read = {name: names_in_rule(rule) for name, rule in rules.items()}
        for name in rules:
            if name not in known:
                raise TcnetError(
                    f"{unknown('parameter', name, known)} Only a parameter can have a rule."
                )
            if differing := sorted(read[name].intersection(per_cell) - given.keys()):
                raise TcnetError(
                    f"{name} = {rules[name]}: each cell has its own {differing[0]}, and a rule "
                    "gives all cells one value. Write it in the model's equations instead, with "
                    "a second parameter such as a dose, and set or vary that."
                )
        names = set(rules).union(*read.values())
        extras = tuple(sorted(names & given.keys() - known.keys()))
        values = {name: known[name] for name in sorted(names & known.keys())}
        values |= {name: as_value(given[name], name) for name in extras}
        try:
            waits_for = {name: (read[name] - {name}) & rules.keys() for name in rules}
            order = list(TopologicalSorter(waits_for).static_order())
        except CycleError as error:
            circle = " and ".join(sorted(set(error.args[1])))
            raise TcnetError(f"{circle} follow each other. Give one of them a value.") from None
        # As they will be read back, so that a stored sweep works out the very same numbers.
        values = {name: as_value(str(value), name) for name, value in values.items()}
        followers = cls({name: rules[name].strip() for name in order}, values, extras)
        for name, rule in followers._compiled.items():
            rule.check(name, values[name].unit, {*known, *extras})
        return followers

    @classmethod
    def from_json(cls, data: StoredFollowers) -> Self:
        values = {name: as_value(text, name) for name, text in data["values"].items()}
        return cls(data["rules"], values, tuple(data["extras"]))

    def to_json(self) -> StoredFollowers:
        values = {name: str(value) for name, value in self.values.items()}
        return {"rules": dict(self.rules), "values": values, "extras": list(self.extras)}

    @property
    def bound(self) -> set[str]:
        """The parameters whose rule ignores their own value, so that they cannot be varied."""
        return {name for name, rule in self.rules.items() if name not in names_in_rule(rule)}

    def check_varied(self, names: Iterable[str]) -> None:
        """Raise if a rule would overwrite the values that one of these is to take."""
        if clashing := sorted(self.bound.intersection(names)):
            name = clashing[0]
            raise TcnetError(
                f"{name} follows {self.rules[name]}, and so cannot be varied too. Vary what it "
                f"follows, or let its rule start from its own value, as in {name}*(1 - dose)."
            )

    def moved_to(self, changes: Mapping[str, Value]) -> Self:
        """The same rules, which start from other values."""
        return replace(self, values={k: changes.get(k, old) for k, old in self.values.items()})

    def applied(self, changes: Mapping[str, Value]) -> dict[str, Value]:
        """What these changes come to for the model: less any extras, and with the followers."""
        values = {**self.values, **changes}
        found = {name: value for name, value in changes.items() if name not in self.extras}
        for name, rule in self._compiled.items():
            found[name] = values[name] = rule.value(name, values, self.values[name].unit)
        return found

    @cached_property
    def _compiled(self) -> dict[str, "_Rule"]:
        return {name: _Rule.of(text, self.values) for name, text in self.rules.items()}


def split_rules(
    settings: Mapping[str, QuantityLike], known: Mapping[str, Value], varied: Collection[str] = ()
) -> tuple[dict[str, QuantityLike], dict[str, str]]:
    """The settings that are plain values, and those that are rules."""
    names = {*known, *settings, *varied}
    rules = {
        name: text
        for name, text in settings.items()
        if isinstance(text, str) and _is_rule(text, known.get(name), names)
    }
    return {name: value for name, value in settings.items() if name not in rules}, rules


def names_in_rule(text: str) -> set[str]:
    """The words of a rule that may be parameters. A unit straight after a number is none."""
    return set(_NAME.findall(_QUANTITY.sub(_without_first_unit, _normalised(text))))


def _without_first_unit(quantity: re.Match[str]) -> str:
    return "1" + re.sub(_WORD, "", quantity[2], count=1)


def _is_rule(text: str, target: Value | None, names: Collection[str]) -> bool:
    """Some text could be either: 2*C is two coulombs, unless that cannot be what was meant."""
    named = sorted(names_in_rule(text).intersection(names))
    has_arithmetic = bool(_ARITHMETIC.search(re.sub(_NUMBER, "1", text)))
    try:
        value = as_value(text, "")
    except TcnetError:
        # A slip in a unit, as in 5 mv, gets the message for a value. A script's names are unknown.
        return bool(named or has_arithmetic or (target is None and _NAME.match(text.strip())))
    if target is None:
        return bool(named)
    if value.unit.dimensions != target.unit.dimensions:
        return bool(named or has_arithmetic)
    if named:
        warn(
            f"In {text.strip()!r}, {named[0]} is read as a unit, which gives "
            f"{Value(value.si, target.unit)}. For the parameter of that name, put it first in the "
            f"rule, as in {named[0]}*2."
        )
    return False


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("^", "**").strip()


def _unit_called(word: str) -> Unit | None:
    try:
        return parse_unit(word)
    except TcnetError:
        return None


@dataclass(frozen=True)
class _Rule:
    """A rule in Brian2's language, whose checks of units and arithmetic it then shares."""

    text: str
    code: str
    # What each name in the code stands for: a parameter's name, or one of some unit.
    parameters: Mapping[str, str]
    units: Mapping[str, Value]
    scope: Scope
    unknown: list[str]

    @classmethod
    def of(cls, text: str, values: Mapping[str, Value]) -> Self:
        parameters: dict[str, str] = {}
        units: dict[str, Value] = {}
        unknown_names = []

        def is_unit(factor: str) -> bool:
            return factor.partition("*")[0] not in values and bool(_unit_called(factor))

        def bracketed(quantity: re.Match[str]) -> str:
            """10nS/dose becomes (10*nS)/dose, and 0.4mS/cm2 becomes (0.4*mS/cm2)."""
            first, *divisors = quantity[2].split("/")
            if (first_name := first.partition("*")[0]) in values:
                raise TcnetError(
                    f"In {text!r}, {first_name} is a parameter. To multiply by it, write "
                    f"{quantity[1]}*{first}. If a unit is meant, write out that unit's name."
                )
            unit = [first]
            while divisors and is_unit(divisors[0]):
                unit.append(divisors.pop(0))
            return "/".join([f"({quantity[1]}*{'/'.join(unit)})", *divisors])

        def identifier(match: re.Match[str]) -> str:
            word = match[0]
            name = word.replace(".", "·")
            if word in values:
                parameters[name] = word
            elif word in _KNOWN_TO_THE_LANGUAGE:
                return word
            elif unit := _unit_called(word):
                units[name] = Value(unit.scale, unit)
            else:
                unknown_names.append(word)
            return name

        code = _NAME.sub(identifier, _QUANTITY.sub(bracketed, _normalised(text)))
        named = {name: values[word] for name, word in parameters.items()} | units
        scope = Scope({name: value.unit.dimensions for name, value in named.items()})
        return cls(text, code, parameters, units, scope, unknown_names)

    def check(self, name: str, unit: Unit, known: Collection[str]) -> None:
        """Raise unless the rule can be read, and gives `name` a value in the right unit."""
        try:
            if self.unknown:
                raise TcnetError(
                    f"{unknown('parameter or unit', self.unknown[0], known)} If it is a name of "
                    f"your own, give it a value with {option('set')} or {option('vary')}, or a "
                    "column of the parameter sets."
                )
            expression(self.code)
            self.scope.require(self.code, unit.dimensions, name)
        except TcnetError as error:
            raise TcnetError(f"{name} = {self.text}: {error}") from None

    def value(self, name: str, values: Mapping[str, Value], unit: Unit) -> Value:
        read = {key: values[word] for key, word in self.parameters.items()}
        known = {key: Extent(value.si) for key, value in {**read, **self.units}.items()}
        try:
            si = checked_extent(self.code, known).value
            if si is None:
                raise TcnetError("Use only numbers, + - * / **, and functions such as exp.")
        except TcnetError as error:
            given = "".join(f", {word} = {values[word]}" for word in self.parameters.values())
            raise TcnetError(f"{name} = {self.text}{given}: {error}") from None
        # Rounded as typed text is, so that `simulate` with a printed value meets the same float.
        return as_value(str(Value(si + 0.0, unit)), name)
