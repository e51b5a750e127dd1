"""Jumps: regions with a few faces, inside which an output is raised by a step.

- `regions`: a jump and its faces.
- `residuals`: what a jump gains as a term of the trend.
- `evidence`: the cheap test of whether to look for any.
- `search`: finding jumps, one face at a time.
- `doubt`: where each face may lie, and so the probability that a row is inside.
"""
