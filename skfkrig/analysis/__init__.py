"""Using a fitted emulator: to explain, to optimise, and to carry uncertainty through."""

from .._estimators.propagation import Propagation
from .._public import _publish
from ._effects import Effects, SobolIndices, interaction_effects, main_effects, sobol_indices
from ._optimize import Optimum, Suggestion, optimize_setting, suggest_runs
from ._robust import Conformance, RobustDesign, conformance_probability, robust_design
from ._separability import Separability, separability_error
from ._sequential import SequentialFit, fit_until
from ._uncertainty import UncertaintyStudy, propagate_uncertainty

__all__ = [
    "Conformance",
    "Effects",
    "Optimum",
    "Propagation",
    "RobustDesign",
    "Separability",
    "SequentialFit",
    "SobolIndices",
    "Suggestion",
    "UncertaintyStudy",
    "conformance_probability",
    "fit_until",
    "interaction_effects",
    "main_effects",
    "optimize_setting",
    "propagate_uncertainty",
    "robust_design",
    "separability_error",
    "sobol_indices",
    "suggest_runs",
]

_publish(__name__, __all__)
