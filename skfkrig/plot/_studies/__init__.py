"""Displays of analyses and designs.

- `effects`, `shares`: what each input does, and how much it matters.
- `pareto`, `conformance`: a trade-off, and the probability of meeting a specification.
- `measurements`: a calibrated prediction against the measurements.
- `designs`, `projections`: a design's runs, and its measures in each dimension.
"""
