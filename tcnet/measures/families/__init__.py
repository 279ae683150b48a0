"""A file for each family of measures, with their definitions, sources, defaults and kernels.

The catalogue finds every measure that a file here `defines`. Each has a public function of Neo
spike trains, one train a trial. A pairwise measure is the mean over distinct pairs, and its cost
is given for one pair of n spikes each. An undefined value is NaN, with a warning that says why.
"""
