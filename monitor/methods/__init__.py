"""The names of the other published methods, which `monitor.methods.run` applies.

This module imports nothing, so that `--help` stays quick.
"""

METHOD_NAMES = ("hilbert", "coupling", "short-epoch", "texture", "wavelet")
# What can be evaluated: each paper's own protocol, a table that compares the methods ("all"), and a trial of
# their features in the live model ("live-features").
EVALUATION_NAMES = (*METHOD_NAMES, "all", "live-features")
