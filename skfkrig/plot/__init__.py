"""Plots, in the manner of scikit-learn's Display classes. matplotlib is imported on use.

Each display has ``from_estimator`` and ``plot``, which take ``ax``, and afterwards holds ``ax_``
and ``figure_``. `write_report` puts a model's checks and effects into one HTML file.
"""

# - `_models`, `_studies`: the displays of a fitted model, and those of analyses and designs.
# - `_report`: one HTML file about a model, made of those displays.
# - `_base`: axes, legends and text, which all of them share.
# - `_outputs`, `_maps`, `_scales`: panels for separate outputs, a field in colour, and log axes.
# - `_ends`: a curve in its band, which stops at any predicted end.

from ._models.blind import BlindPathDisplay, HalfNormalDisplay
from ._models.curves import CurveDisplay
from ._models.diagnosis import DiagnosisDisplay
from ._models.fields import FieldDisplay
from ._models.leave_one_out import LeaveOneOutDisplay
from ._models.left_out_curves import CurveErrorDisplay, LeftOutCurvesDisplay
from ._models.penalty import LambdaPathDisplay, LikelihoodProfileDisplay
from ._models.posterior import PosteriorDisplay, TraceDisplay
from ._report.report import write_report
from ._studies.conformance import ConformanceDisplay
from ._studies.designs import DesignDisplay
from ._studies.effects import EffectsDisplay
from ._studies.history import HistoryDisplay
from ._studies.measurements import MeasurementsDisplay
from ._studies.pareto import ParetoDisplay
from ._studies.projections import ProjectionDisplay
from ._studies.shares import ShapleyDisplay, SobolDisplay

__all__ = [
    "BlindPathDisplay",
    "ConformanceDisplay",
    "CurveDisplay",
    "CurveErrorDisplay",
    "DesignDisplay",
    "DiagnosisDisplay",
    "EffectsDisplay",
    "FieldDisplay",
    "HalfNormalDisplay",
    "HistoryDisplay",
    "LambdaPathDisplay",
    "LeaveOneOutDisplay",
    "LeftOutCurvesDisplay",
    "LikelihoodProfileDisplay",
    "MeasurementsDisplay",
    "ParetoDisplay",
    "PosteriorDisplay",
    "ProjectionDisplay",
    "ShapleyDisplay",
    "SobolDisplay",
    "TraceDisplay",
    "write_report",
]
