"""Kriging of many runs: a model on inducing points, and its residuals from the nearest runs."""
