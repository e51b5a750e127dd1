"""Which runs to make next.

- `suggest`: `suggest_runs`.
- `criteria`, `hypervolume`: what a further run is worth.
- `choosers`, `candidates`: the search for the best one, or its choice from a table.
- `costs`: the choice of its level of fidelity.
- `batch`: the runs that are made, awaited or crashed, which a new one keeps away from.
"""
