"""Using a fitted emulator: to explain, calibrate and optimise, and to carry uncertainty."""

# - `_sensitivity`, `_optimisation`, `_reliability`, `_calibration`, `_diagnosis`, `_next_runs`,
#   `_studies`: the analyses, by subject. The modules beside them are what they share.
# - `_emulator`, `_forecast`: a fitted model over an input space, and what it expects at some rows.
# - `_spans`: the part of t that each run lasts for, if curves end at an event.
# - `_objective`, `_users_function`, `_limits`: the number to optimise, and bounds on other ones.
# - `_search`: global search over some inputs.
# - `_cautions`, `_cloud`: warnings of an answer far from the runs, and the tests of that.
# - `_printing`: the tables that several results print.
# - `_sampler`, `_proposal`: draws from a posterior, by many chains at once.

from .._model.propagation import Propagation
from .._public import _publish
from ._calibration.calibrate import CalibratedInputs, calibrate
from ._diagnosis.diagnosis import Diagnosis, diagnose
from ._next_runs.suggest import Suggestion, suggest_runs
from ._optimisation.optimize import Optimum, optimize_setting
from ._optimisation.pareto import ParetoFront, pareto_front
from ._optimisation.robust import RobustDesign, robust_design
from ._reliability.conformance import conformance_probability
from ._reliability.estimation import Conformance
from ._reliability.exceedance import Exceedance, exceedance_probability
from ._sensitivity.effects import Effects, interaction_effects, main_effects
from ._sensitivity.separability import Separability, separability_error
from ._sensitivity.shapley import ShapleyEffects, shapley_effects
from ._sensitivity.sobol import SobolIndices, sobol_indices
from ._studies.loop import OptimizationStudy, optimize_simulator
from ._studies.sequential import SequentialFit, fit_until
from ._studies.uncertainty import UncertaintyStudy, propagate_uncertainty

__all__ = [
    "CalibratedInputs",
    "Conformance",
    "Diagnosis",
    "Effects",
    "Exceedance",
    "OptimizationStudy",
    "Optimum",
    "ParetoFront",
    "Propagation",
    "RobustDesign",
    "Separability",
    "SequentialFit",
    "ShapleyEffects",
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
    "optimize_simulator",
    "pareto_front",
    "propagate_uncertainty",
    "robust_design",
    "separability_error",
    "shapley_effects",
    "sobol_indices",
    "suggest_runs",
]

_publish(__name__, __all__)
