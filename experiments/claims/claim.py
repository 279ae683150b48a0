"""A published claim, and the rule that turns its check into a verdict."""

from dataclasses import dataclass

import numpy as np

VERDICTS = ("reproduced", "partly", "not")


@dataclass(frozen=True)
class Claim:
    """A claim as it was worded, what we measured, and whether the claim holds.

    `holds` is one truth value. If the claim states separate parts, it is a dict with one truth
    value for each part, keyed by that part's own words. The keys must be quoted from `published`,
    in order and without overlap. So a check of something that was not claimed has no place here,
    and cannot turn "not" into "partly".
    """

    published: str
    ours: str
    holds: bool | dict[str, bool]
    experiment: str = ""

    def __post_init__(self):
        rest = self.published
        for words, holds in self.parts.items():
            if not isinstance(holds, bool | np.bool_):
                raise TypeError(f"{words!r} needs one check, true or false, but has {holds!r}.")
            _, found, rest = rest.partition(words)
            if not found:
                raise ValueError(f"{words!r} is not a separate part of {self.published!r}.")

    @property
    def parts(self):
        return self.holds if isinstance(self.holds, dict) else {self.published: self.holds}

    @property
    def held(self):
        return [words for words, holds in self.parts.items() if holds]

    @property
    def verdict(self):
        if not self.held:
            return "not"
        return "reproduced" if len(self.held) == len(self.parts) else "partly"

    @property
    def verdict_in_words(self):
        """The verdict, with the parts that held if only some did."""
        if self.verdict != "partly":
            return self.verdict
        return "partly: only " + " and ".join(f"“{words}”" for words in self.held)
