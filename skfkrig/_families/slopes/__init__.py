"""Models of numbers that use the slopes which a solver gives.

- `sloped`: the family, which weighs models with the slopes against the one without.
- `sloped_member`: kriging of the runs and of a short step along each slope.
"""
