"""Plots, in the manner of scikit-learn's Display classes. matplotlib is imported on use.

Each display has ``from_estimator`` and ``plot``, which take ``ax``, and afterwards holds ``ax_``
and ``figure_``.
"""

from ._blind import BlindPathDisplay, HalfNormalDisplay
from ._conformance import ConformanceDisplay
from ._curves import CurveDisplay
from ._designs import DesignDisplay
from ._diagnosis import DiagnosisDisplay
from ._effects import EffectsDisplay
from ._fields import FieldDisplay
from ._leave_one_out import LeaveOneOutDisplay
from ._left_out_curves import CurveErrorDisplay, LeftOutCurvesDisplay
from ._measurements import MeasurementsDisplay
from ._pareto import ParetoDisplay
from ._penalty import LambdaPathDisplay, LikelihoodProfileDisplay
from ._posterior import PosteriorDisplay
from ._projections import ProjectionDisplay
from ._sobol import SobolDisplay
from ._traces import TraceDisplay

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
    "LambdaPathDisplay",
    "LeaveOneOutDisplay",
    "LeftOutCurvesDisplay",
    "LikelihoodProfileDisplay",
    "MeasurementsDisplay",
    "ParetoDisplay",
    "PosteriorDisplay",
    "ProjectionDisplay",
    "SobolDisplay",
    "TraceDisplay",
]
