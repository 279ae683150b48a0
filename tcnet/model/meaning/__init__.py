"""What a model's variables mean: its voltage, applied current, currents, gates and noise.

Ask `meaning_of(system)`. The answers rest on the equations and on what the model file states,
never on the order of the equations. A Brian2 script has no `System`, so its cells go as
`CellEquations` to the same rules, in `membrane` and `roles`.
"""

from tcnet.model.meaning.description import Meaning, Undecided, meaning_of

__all__ = ["Meaning", "Undecided", "meaning_of"]
