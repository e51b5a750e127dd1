"""The studies that run a simulator.

- `runs`: the runs that a study has tried, and the emulator of those that finished.
- `sequential`: `fit_until`.
- `uncertainty`, `fronts`: `propagate_uncertainty`, and what it does about a front that moves.
- `loop`, `planner`, `aim`: `optimize_simulator`, its choice of each run, and that of the best.
"""
