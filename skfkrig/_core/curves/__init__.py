"""Kriging of curves: the correlation along t, a solver for each pattern of gaps, and searches."""
