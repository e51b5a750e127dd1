"""Running a simulator over a design, without ever paying for a run twice."""

from .._public import _publish
from ._command import Command
from ._report import SimulationWarning
from ._runner import run_design

__all__ = ["Command", "SimulationWarning", "run_design"]

_publish(__name__, __all__)
