"""Using a fitted emulator: to explain, calibrate and optimise, and to carry uncertainty."""

from .._model.propagation import Propagation
from .._public import _publish
from ._calibrate import CalibratedInputs, calibrate
from ._conformance import conformance_probability
from ._diagnosis import Diagnosis, diagnose
from ._effects import Effects, interaction_effects, main_effects
from ._estimation import Conformance
from ._exceedance import Exceedance, exceedance_probability
from ._optimize import Optimum, optimize_setting
from ._pareto import ParetoFront, pareto_front
from ._robust import RobustDesign, robust_design
from ._separability import Separability, separability_error
from ._sequential import SequentialFit, fit_until
from ._sobol import SobolIndices, sobol_indices
from ._suggest import Suggestion, suggest_runs
from ._uncertainty import UncertaintyStudy, propagate_uncertainty

__all__ = [
    "CalibratedInputs",
    "Conformance",
    "Diagnosis",
    "Effects",
    "Exceedance",
    "Optimum",
    "ParetoFront",
    "Propagation",
    "RobustDesign",
    "Separability",
    "SequentialFit",
    "SobolIndices",
    "Suggestion",
    "UncertaintyStudy",
    "calibrate",
    "conformance_probability",
    "diagnose",
    "exceedance_probability",
    "fit_until",
    "interaction_effects",
    "main_effects",
    "optimize_setting",
    "pareto_front",
    "propagate_uncertainty",
    "robust_design",
    "separability_error",
    "sobol_indices",
    "suggest_runs",
]

_publish(__name__, __all__)
