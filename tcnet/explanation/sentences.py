"""The answer in plain sentences."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tcnet.errors import option
from tcnet.explanation.effects import Effect, Pair
from tcnet.explanation.sobol import Sensitivity
from tcnet.explanation.stages import Scored
from tcnet.explanation.statistics import MeanOfRepeats
from tcnet.explanation.tables import values_in_words

_WIDTH = 100
_MOST_INTERACTIONS = 3
# Of the interval of a share of the variance.
_WIDEST = 0.6


def opening(subject: str, measure: str, driven: MeanOfRepeats, original: Scored) -> str:
    """How fast the unchanged model fires, and how reliably."""
    text = (
        f"{subject} fires at {original.rate:.1f} Hz, and follows its input with a driven score of "
        f"{driven.value:.2f} ({_interval(driven.ci, 2)}). That is {measure}, on a scale from 0 for "
        "no locking to the input to 1 for identical trials."
    )
    if original.firing < 1:
        text += (
            f" Of these cells, {max(1, round(100 * (1 - original.firing)))} % fire too little for "
            "a score, and count as 0."
        )
    return text


def summary(
    opening: str,
    effects: Mapping[str, Effect],
    has_clear_first: bool,
    over_ranges: Sensitivity,
    switched_off: Sequence[str],
    current: str | None,
) -> str:
    """Paragraphs: how reliable, what matters, the same at equal rate, and over the ranges."""
    every = list(effects.values())
    off = []
    if switched_off:
        off.append(
            f"{_listed(switched_off)} {_is(switched_off)} 0, and not tried. "
            f"Give a value to try with {option('vary')}."
        )
    paragraphs = [
        [opening],
        [*_ranking(every, has_clear_first), *off],
        _at_equal_rate(every, current),
        _over_ranges(over_ranges),
    ]
    return "\n\n".join(filter(None, map(" ".join, paragraphs)))


def key_to_table(trials: int, repeats: int, current: str | None) -> str:
    return (
        f"An effect is the change in the driven score from the first value to the second, with its "
        f"95 % interval over {repeats} repeats of {trials} trials. A star marks one that differs "
        "from zero, allowing for the number of tests."
    ) + (f" The rate was restored with {current}." if current else "")


def wrapped(text: str) -> str:
    return "\n".join(
        textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in text.split("\n")
    )


def _ranking(effects: Sequence[Effect], has_clear_first: bool) -> Iterator[str]:
    defined = [each for each in effects if not each.reason]
    clear = [each for each in defined if each.is_significant]
    among = " of those that could be measured" if len(defined) < len(effects) else ""
    if clear:
        top, *others = clear
        change = _change(top, top.effect, top.ci)
        if len(defined) == 1:
            yield f"{top.name} matters: {change}."
        elif top is not defined[0]:
            yield f"The largest clear effect{among} is that of {top.name}: {change}."
        elif has_clear_first:
            yield f"{top.name} matters most{among}: {change}."
        else:
            yield (
                f"{top.name} has the largest effect{among}, though not clearly larger than that of "
                f"{defined[1].name}: {change}."
            )
        yield from _directions([(each, each.effect) for each in others])
    if unclear := [each.name for each in defined if not each.is_significant]:
        yield f"For {_listed(unclear)}, the effect could not be told from zero."
    for each in (each for each in effects if each.reason):
        yield f"{each.name} is not ranked, and may matter more than any other: {each.reason}."


def _at_equal_rate(effects: Sequence[Effect], current: str | None) -> Iterator[str]:
    defined = [e for e in effects if not e.at_equal_rate_reason and e.name != current]
    clear = [each for each in defined if each.is_significant_at_equal_rate]
    if clear:
        top, *others = sorted(clear, key=lambda each: -abs(each.at_equal_rate))
        change = _change(top, top.at_equal_rate, top.at_equal_rate_ci)
        yield f"At equal firing rate, the largest clear effect is that of {top.name}: {change}."
        yield from _directions([(each, each.at_equal_rate) for each in others])
    elif defined:
        yield "At equal firing rate, no effect could be told from zero."
    for each in (e for e in clear if e.is_significant and e.effect * e.at_equal_rate < 0):
        yield (
            f"The effect of {each.name} changes sign, so its first figure comes from the rate, "
            f"which goes from {each.rate_hz[0]:.1f} to {each.rate_hz[1]:.1f} Hz."
        )
    # Losing a star is not enough: the effect must also have become smaller.
    through_rate = [
        each.name
        for each in defined
        if each.is_significant
        and each.at_equal_rate_ci[0] <= 0 <= each.at_equal_rate_ci[1]
        and max(map(abs, each.at_equal_rate_ci)) < abs(each.effect)
    ]
    if through_rate:
        yield f"{_listed(through_rate)} may act through the rate alone."
    if any(each.name == current for each in effects):
        yield f"{current} itself restores the rate, so its effect at equal rate is 0 by definition."
    by_reason: dict[str, list[str]] = {}
    for each in (each for each in effects if each.at_equal_rate_reason):
        reason = each.at_equal_rate_reason
        by_reason.setdefault(reason, []).append(each.name)
    for reason, names in by_reason.items():
        yield f"There is no effect at equal rate to give for {_listed(names)}: {reason}."


def _over_ranges(found: Sensitivity) -> Iterator[str]:
    if not found.indices:
        return
    trends = {"up": "rises with it", "down": "falls with it", "none": "has no overall direction"}
    clear = [(name, each) for name, each in found.indices.items() if each.is_significant]
    for k, (name, each) in enumerate(clear):
        start = "Over the ranges, " if k == 0 else ""
        yield (
            f"{start}{name} has a total index of {each.total:.2f} "
            f"({_interval(each.total_ci, 2)}), and the score {trends[each.direction]}."
        )
    unclear = [name for name, each in found.indices.items() if not each.is_significant]
    yield (
        f"A parameter with no effect reaches a total index of {found.null_level:.2f}"
        + (f", and {_listed(unclear)} could not be told from that." if unclear else ".")
    )
    pairs = [f"{a} with {b} ({share:.2f})" for (a, b), share in found.interactions.items()]
    if pairs:
        named = pairs[:_MOST_INTERACTIONS]
        noun = "interaction" if len(named) == 1 else "interactions"
        yield f"The strongest {noun} {_is(named)} {_listed(named)}."
    elif len(found.indices) > 1:
        yield "No interaction could be told from zero."
    if any(each.total_ci[1] - each.total_ci[0] > _WIDEST for each in found.indices.values()):
        yield f"These indices are very rough, and can even exceed 1. Raise {option('sobol')}."
    if found.silent_share:
        yield (
            f"In {max(1, round(100 * found.silent_share))} % of the sample the cell fired too "
            "little for a score, and that counts as 0."
        )


def _change(effect: Effect, size: float, ci: Pair) -> str:
    digits = 2 if abs(size) >= 0.05 else 3
    low, high = sorted(math.copysign(1, size) * end for end in ci)
    return (
        f"taking it from {values_in_words(effect)} {'raises' if size > 0 else 'lowers'} the score "
        f"by {abs(size):.{digits}f} ({_interval((low, high), digits)})"
    )


def _directions(effects: Sequence[tuple[Effect, float]]) -> Iterator[str]:
    """Each parameter as more of it, whichever way round its two values were given."""
    rising = {each.name: size * np.sign(each.values[1] - each.values[0]) for each, size in effects}
    for verb, sign in ("rises", 1), ("falls", -1):
        if named := [f"{name} ({size:+.3f})" for name, size in rising.items() if size * sign > 0]:
            yield f"The score {verb} with a higher {_listed(named)}."


def _interval(ci: Pair, digits: int) -> str:
    return f"95 % interval {ci[0]:z.{digits}f} to {ci[1]:z.{digits}f}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _is(names: Sequence[str]) -> str:
    return "is" if len(names) == 1 else "are"
