"""The search for a MaxPro design in the unit cube.

- `build`: the whole search, around any runs that are already fixed.
- `pairs`: the criterion's term for a pair of runs.
- `arrays`: balanced arrays for the factors with labels.
- `anneal`, `levels`: the order of each column's values, and then their places.
- `subset`: choosing rows from candidates, as under a constraint.
"""
