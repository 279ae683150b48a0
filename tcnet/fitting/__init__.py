"""Integrate-and-fire models fitted to current-clamp recordings.

`gif_fit` takes the data through the other files in turn. `recordings` reads and checks them, and
`regressors` cuts them into bins. `membrane` and `threshold` are the two steps of a fit, which
`model_selection` cross-validates. `fitted_models` makes models of the result, and `scoring` runs
those against the test sweeps.
"""

from tcnet.fitting.gif_fit import Fit, fit

__all__ = ["Fit", "fit"]
