"""Running a simulator over a design, without ever paying for a run twice."""

from ._runner import SimulationWarning, run_design

__all__ = ["SimulationWarning", "run_design"]
