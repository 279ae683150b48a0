"""Why a cell fires as it does. All of it is derived from the equations, with the noise off.

`summary` runs every analysis that applies to a model. Each other file holds one analysis, apart
from `dynamics` and `noise_free`, which prepare the equations, and `sweep_columns`, which offers
some of the results to sweeps.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
