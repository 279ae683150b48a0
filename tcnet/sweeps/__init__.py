"""Many trials at many parameter values, kept in a folder that survives interruption."""

from tcnet.sweeps.parameter_space import Range
from tcnet.sweeps.results import Sweep, open_sweep
from tcnet.sweeps.run import sweep

__all__ = ["Range", "Sweep", "open_sweep", "sweep"]
