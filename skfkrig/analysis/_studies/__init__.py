"""The studies that run a simulator.

- `runs`: the runs that a study has tried, and the emulator of those that finished.
- `sequential`: `fit_until`.
- `uncertainty`, `fronts`: `propagate_uncertainty`, and what it does about a front that moves.
- `loop`, `aim`: `optimize_simulator`, and its choice of the best run.
- `planner`, `spreading`: its choice of each next run, with a model and without one.
"""
