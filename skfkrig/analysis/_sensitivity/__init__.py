"""Which inputs matter, and how.

- `effects`: main effects and interactions.
- `sobol`: each input's share of the output's variance.
- `study`: what is studied and the groups of inputs, for those shares.
- `separability`: a check of the mean structure for profiles, which needs no fitted model.
"""
