"""The probability that an output meets its specification."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import counted, shows_progress
from ..._inputs.checks import generator, rows_of
from ..._inputs.sizes import check_samples
from ..._inputs.tables import missing
from .._cautions import warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .estimation import MIN_SAMPLES, Conformance, conformance_of
from .specification import Specification

_N_TRIAL_DRAWS = 8  # nearly any one draw would show a broken rule


@shows_progress
def conformance_probability(
    model: Any,
    setting: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    noise: Any = None,
    include_noise: bool = True,
    X: Any = None,
    n_samples: int = 8192,
    random_state: Any = 0,
    verbose: int = 0,
) -> Conformance:
    """Return the predictive probability that the output at a setting meets its limits.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    setting : dict, or array-like of shape (n_features,) or (n_settings, n_features)
        The inputs. A dict or DataFrame may leave out the noise factors, whose values are not used.
        It may also leave out a level of fidelity, which is then the best.
    lower, upper : float, dict or array-like of shape (n_points,), default=None
        The limits; a dict has them by the outputs' names. None, NaN or infinity means no limit
        there. A field's may have its shape. If curves end at an event, the limits apply up to
        there. ``{"end": 3000}`` limits the end, and ``{"end": 3000, "curve": 2.5}`` both.
    noise : dict, Correlated, DataFrame or sequence of names, default=None
        The noise factors to average over: their distributions by name, or their names alone for
        uniform over the runs' range. By default a bare model's ``noise_factors``. A table of
        samples, or the result of `calibrate`, means `skfkrig.design.Correlated.from_samples`.
    include_noise : bool, default=True
        Whether the output is a new observed one, with a run's own deviation.
    X : array-like of shape (n_runs, n_features), default=None
        As for `main_effects`.
    n_samples : int, default=8192
        The number of draws. All settings share them.
    random_state : int, RandomState, Generator or None, default=0
        Seeds them.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : Conformance
        With a first axis of settings if a table was given.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import uniform
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import conformance_probability
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> model = Kriging().fit(X, X.sum(1))
    >>> found = conformance_probability(model, {"x0": 0.2}, upper=1, noise={"x1": uniform()})
    >>> round(found.probability, 2)
    0.8
    """
    emulator = EmulatorOnSpace.of(model, space=None, X=X)
    specification = Specification.of(emulator, lower, upper, noise, include_noise)
    n_samples = check_samples(n_samples, "n_samples", MIN_SAMPLES, specification.sample_size)
    columns = _read_settings(setting, specification)
    n_settings = len(columns[0])

    _warn_if_far_from_runs(columns, specification)

    shared_seed = generator(random_state).integers(2**63)
    results = []
    for row in counted(range(n_settings), "setting"):
        one_setting = [column[[row]] for column in columns]
        rng = np.random.default_rng(shared_seed)
        results.append(conformance_of(specification, one_setting, n_samples, rng))

    if n_settings == 1 and np.ndim(setting) < 2:
        return results[0]
    return Conformance(
        probability=np.array([result.probability for result in results]),
        error=np.array([result.error for result in results]),
        pointwise=np.array([result.pointwise for result in results]),
    )


def _warn_if_far_from_runs(settings: list[Array], specification: Specification) -> None:
    """Warn if a setting, under a few draws of the noise factors, breaks a rule of the runs."""
    noise_values, _ = specification.draws(_N_TRIAL_DRAWS, MIN_SAMPLES, np.random.default_rng(0))
    trials = [
        specification.with_noise_values([column[[row]] for column in settings], noise_values)
        for row in range(len(settings[0]))
    ]
    columns = [np.concatenate(parts) for parts in zip(*trials, strict=True)]
    warn_if_far_from_runs(specification.emulator, columns, "a setting or its noise", "noise")


def _read_settings(setting: Any, specification: Specification) -> list[Array]:
    """Return the user's settings as physical columns, with NaN for what they may omit."""
    emulator, levels = specification.emulator, specification.emulator.levels
    omissible = [
        emulator.names[index] for index in specification.noise_inputs + emulator.held_level
    ]
    columns = emulator.factors.read_columns(setting, "setting", omissible)
    if levels is not None:
        given = columns[levels.position].astype(object)
        given[missing(columns[levels.position])] = levels.best
        columns = levels.put(columns, given)
    for index in specification.emulator.positions_except(specification.noise_inputs):
        _require_where_it_applies(index, columns, specification)
    return columns


def _require_where_it_applies(
    index: int, columns: list[Array], specification: Specification
) -> None:
    """Refuse settings that lack a nested input, if its parent can take a level that needs it."""
    factors = specification.emulator.factors.items
    nesting = factors[index].parent
    if nesting is None:
        return
    parent = factors[nesting.position]
    if specification.varies_with_noise(index):
        applies = np.array(len(nesting.codes) > 0)
    else:
        applies = np.isin(parent.codes(parent.to_unit(columns[nesting.position])), nesting.codes)
    is_lacking = applies & missing(columns[index])
    if is_lacking.any():
        raise ValueError(
            f"setting lacks {factors[index].name!r} in {rows_of(is_lacking)}, where it applies "
            f"because of {parent.name!r}. Give its value, or list it in noise."
        )
