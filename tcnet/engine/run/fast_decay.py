"""A warning for a variable that jumps at a spike and is gone again within about a step.

Others read it as the mean of its values at both ends of the step, which is then too much.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from sympy import Symbol

from tcnet.errors import TcnetWarning, option
from tcnet.model.equations.coupling import coupled_groups
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.units import Numbers

# With a step of this many time constants, the effect of a jump comes out 2 % too large.
_LONGEST_STEP = 0.5


def warn_of_fast_decay(system: System, values: Mapping[str, Numbers], dt: float) -> None:
    """Warn if the tuned step is too long for what a spike sets off, at these parameter values."""
    for name, decay in _decays(system).items():
        rate = np.max(decay(values)[0])
        if np.isfinite(rate) and rate * dt > _LONGEST_STEP * (1 + 1e-9):
            message = (
                f"{name} jumps at a spike and decays in {1e3 / rate:.2g} ms. This step makes its "
                f"effect too large. Use {option('dt', f'{250 / rate:.2g}ms')}."
            )
            warnings.warn(message, TcnetWarning, stacklevel=2)


@lru_cache(maxsize=128)
def _decays(system: System) -> dict[str, Callable[[Mapping[str, Numbers]], list[np.ndarray]]]:
    model = symbolic(system)
    jumping = model.effects([*system.resets, *(code for _, code in system.ports)], "")
    decays = {
        name: -model.rates[name].diff(Symbol(name))
        for name, *others in coupled_groups(model)
        if name in jumping and not others
        if any(name in names_of(rate) for reader, rate in model.rates.items() if reader != name)
    }
    parameters = dict(system.parameters).keys()
    return {name: numeric([rate]) for name, rate in decays.items() if names_of(rate) <= parameters}
