"""Which inputs matter, and how.

- `effects`: main effects and interactions.
- `sobol`: each input's share of the output's variance.
- `separability`: a check of the mean structure for profiles, which needs no fitted model.
"""
