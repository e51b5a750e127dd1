"""Running a simulator over a design, without ever paying for a run twice."""

# _runner, _ledger, _attempts: a job, what has become of each of its runs, and one attempt at one.
# _outputs, _grid, _stacking: reading what a run returns, putting it on the grid, and stacking it.
# _command, _program, _folders: an external program: its inputs, its process, and its run's folder.
# _report: the warning about runs that failed.
# _cache: finished runs on disk.
# _workers: where runs are made.

from .._public import _publish
from ._command import Command
from ._report import SimulationWarning
from ._runner import run_design

__all__ = ["Command", "SimulationWarning", "run_design"]

_publish(__name__, __all__)
