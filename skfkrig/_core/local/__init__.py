"""Kriging of many runs.

- `inducing`: a global model on a few thousand inducing points.
- `neighbours`, `residual_search`: kriging of its residuals from the nearest runs, and that search.
- `solver`: the two together.
"""
