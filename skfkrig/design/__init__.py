"""Maximum projection (MaxPro) designs, as samplers and transformers."""

# - `_space`: factors, and the map between their values and the unit cube.
# - `_maxpro`: the search for a design in that cube.
# - `_sampler`: the two public ways to ask for a design.
# - `_measures`, `_projections`: judging and ordering existing designs.
# - `_features`, `_nystrom`: kernel features against MaxPro landmarks.
# - `_formats`: what the transformers' saved files hold.

from .._public import _publish
from ._features import MaxProFeatures
from ._measures import maxpro_criterion, run_order
from ._projections import projection_metrics
from ._sampler import MaxProEngine, MaxProSampler
from ._space.correlated import Correlated
from ._space.kinds import Discrete, Nested
from ._space.mixture import Mixture
from ._space.space import DesignSpace

__all__ = [
    "Correlated",
    "DesignSpace",
    "Discrete",
    "MaxProEngine",
    "MaxProFeatures",
    "MaxProSampler",
    "Mixture",
    "Nested",
    "maxpro_criterion",
    "projection_metrics",
    "run_order",
]

_publish(__name__, __all__)
