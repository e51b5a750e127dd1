"""Correlation over the inputs and along t, with its warps, its additive part and the trends."""
