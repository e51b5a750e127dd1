"""Kriging emulators and MaxPro designs for slow simulators, in scikit-learn's manner."""

from ._estimators.bayesian import BayesianProfileKriging
from ._estimators.blind import BlindKriging
from ._estimators.functional import FunctionalKriging
from ._estimators.insitu import InSituEmulator
from ._estimators.kriging import Kriging
from ._estimators.scad import SCADKriging
from ._public import _publish
from ._public import _restore as _restore

__version__ = "0.1.0"

__all__ = [
    "BayesianProfileKriging",
    "BlindKriging",
    "FunctionalKriging",
    "InSituEmulator",
    "Kriging",
    "SCADKriging",
]

_publish(__name__, __all__)
