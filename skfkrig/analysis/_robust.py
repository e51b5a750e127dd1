"""The setting that is likeliest to meet a specification."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._core.linalg import Array
from .._core.sampling import unit_draws
from .._inputs.checks import check_count, generator
from ._conformance import Conformance, Specification
from ._emulator import EmulatorOnSpace
from ._search import combined, minimise, outside_runs


@dataclass(frozen=True, eq=False)
class RobustDesign(Conformance):
    """The setting that is likeliest to conform, with a `Conformance` from fresh draws.

    Attributes
    ----------
    setting : dict
        The controlled inputs by name.
    outside : list of str
        Those that lie outside the range of the runs.
    """

    setting: dict[str, Any]
    outside: list[str]


def robust_design(
    model: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    noise: Any = None,
    include_noise: bool = True,
    space: Any = None,
    X: Any = None,
    n_samples: int = 8192,
    random_state: Any = 0,
) -> RobustDesign:
    """Find the controls that maximise `conformance_probability`, whatever the noise factors do.

    The search follows the log of the probability under common random numbers, so it finds its
    way even where the probability itself rounds to zero.

    Parameters
    ----------
    model, lower, upper, noise, include_noise, X, n_samples, random_state
        As for `conformance_probability`.
    space : dict or list, default=None
        Bounds, allowed labels or held values, as for `main_effects`. By default the runs' ranges.

    Returns
    -------
    result : RobustDesign
        The setting and its probability.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import robust_design
    >>> X = np.random.default_rng(0).random((15, 2))
    >>> model = Kriging().fit(X, (X[:, 0] - 0.7) * (X[:, 1] - 0.5))
    >>> best = robust_design(model, -0.005, 0.005, noise=["x1"])
    >>> round(best.setting["x0"], 1), round(best.probability, 2)
    (0.7, 1.0)
    """
    spec = Specification.of(EmulatorOnSpace.of(model, space, X), lower, upper, noise, include_noise)
    emulator, rng, n_samples = (
        spec.emulator,
        generator(random_state),
        check_count(n_samples, "n_samples", 16),
    )
    controls = [index for index in range(len(emulator.names)) if index not in spec.noise]
    values, uniforms = spec.draws(64, 256, rng)
    # The correlation along t changes little with the setting, so the search keeps one.
    root = spec.root(emulator.factors.from_unit(unit_draws(4, len(emulator.names), rng)))

    def loss(U: Array) -> Array:
        scores = spec.scores(emulator.factors.from_unit(combined(U, values, spec.noise)))
        logs = spec.log_weights(scores, root, np.tile(uniforms, (1, len(U), 1))).reshape(len(U), -1)
        return np.log1p(np.maximum(np.log(logs.shape[1]) - logsumexp(logs, axis=1), 0))

    best = minimise(
        loss,
        emulator,
        controls,
        rng,
        cost=256,
        n_screened=128,
        n_generations=20 + 4 * len(controls),
    )
    found = spec.conformance(emulator.factors.from_unit(best[None]), n_samples, rng)
    return RobustDesign(
        **vars(found),
        setting=emulator.setting(best, controls),
        outside=outside_runs(emulator, best, controls),
    )
