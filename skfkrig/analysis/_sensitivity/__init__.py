"""Which inputs matter, and how.

- `effects`, `effect_tables`: main effects and interactions, and those as tables.
- `sobol`, `shapley`: each input's share of the output's variance, if independent and in any case.
- `study`: what is studied and the groups of inputs, for those shares.
- `orders`: the sets of known inputs that Shapley effects average over.
- `separability`: a check of the mean structure for profiles, which needs no fitted model.
"""
