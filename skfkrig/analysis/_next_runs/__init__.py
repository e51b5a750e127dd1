"""Which runs to make next, and the studies that make them.

- `suggest`: `suggest_runs`.
- `criteria`, `choosers`: what a further run is worth, and the search for the best one.
- `costs`: the choice of its level of fidelity.
- `batch`: the runs that are made, awaited or crashed, which a new one keeps away from.
- `sequential`, `uncertainty`: `fit_until` and `propagate_uncertainty`, which run a simulator.
- `fronts`: what `propagate_uncertainty` does about a front that moves.
- `runs`: the finished runs of those two studies.
"""
