"""The probability of conforming at every setting of a grid, from one set of draws."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import check_count, generator, listed
from ..._inputs.sizes import check_samples
from ...design._space.kinds import Factor
from .._cautions import warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._sensitivity.effects import unit_grid
from .estimation import MIN_SAMPLES, conformance_of
from .specification import MIN_DRAWS, Specification

_VALUES_ON_A_LINE = 101
_VALUES_ON_A_MAP = 21  # along each side, so that the cost is its square
_NEAR_ENDS = np.array([0.001, 0.999])  # of the unit range, whose very ends may be infinite


class ConformanceGrid(NamedTuple):
    """The probability at each combination of some factors' values, with the other controls held."""

    factors: list[Factor]
    values: list[Array]
    probability: Array
    held: dict[str, Any]


def conformance_grid(
    specification: Specification,
    features: Any,
    n_values: int | None,
    n_samples: int,
    random_state: Any,
) -> ConformanceGrid:
    """Return the probability over a grid of the `features`, with NaN where a rule forbids it."""
    emulator, factors = specification.emulator, specification.emulator.factors
    n_samples = check_samples(n_samples, "n_samples", MIN_SAMPLES, specification.sample_size)
    controls = _varying_controls(specification)
    chosen = _read_features(emulator, features, controls)
    if n_values is None:
        n_values = _VALUES_ON_A_LINE if len(chosen) == 1 else _VALUES_ON_A_MAP
    n_values = check_count(n_values, "n_values", 2)
    grids = [unit_grid(factors.items[index], n_values) for index in chosen]

    points = np.array(list(product(*grids)))
    U = emulator.centred_rows(points, chosen)
    U = factors.spread(U, chosen)  # a mixture's other components share what is left
    is_allowed = factors.has_totals(U) & factors.allows(U)
    if not is_allowed.any():
        raise ValueError("No setting on the grid keeps the rules. Check space and constraint.")
    U = U[is_allowed]
    _require_to_apply(specification, U, chosen)
    warn_if_far_from_runs(emulator, factors.from_unit(U), "a setting on the grid")

    probability = np.full(len(points), np.nan)
    probability[is_allowed] = _probabilities(specification, U, n_samples, generator(random_state))
    varied = [factors.items[index] for index in chosen]
    values = [factor.from_unit(grid) for factor, grid in zip(varied, grids, strict=True)]
    held = [index for index in controls if index not in chosen and np.ptp(U[:, index]) == 0]
    held = [index for index in held if factors.applies(U, index).all()]
    shape = [len(grid) for grid in grids]
    return ConformanceGrid(varied, values, probability.reshape(shape), emulator.setting(U[0], held))


def _varying_controls(specification: Specification) -> list[int]:
    """Return the positions of the inputs that are neither noise nor held at one value."""
    emulator = specification.emulator
    controls = emulator.positions_except(specification.noise_inputs)
    ends = {index: emulator.factors.items[index].from_unit(_NEAR_ENDS) for index in controls}
    return [index for index, (low, high) in ends.items() if low != high]


def _read_features(emulator: EmulatorOnSpace, features: Any, controls: list[int]) -> list[int]:
    chosen = controls if features is None else emulator.positions(features, "features")
    if len(chosen) not in (1, 2) or len(set(chosen) & set(controls)) < len(chosen):
        names = listed(emulator.names[index] for index in controls)
        raise ValueError(
            f"features must be one or two of the controls that vary, {names}; got {features!r}."
        )
    return chosen


def _require_to_apply(specification: Specification, U: Array, chosen: list[int]) -> None:
    """Refuse a nested control whose parent is held where it does not exist."""
    factors = specification.emulator.factors
    for index in chosen:
        if not specification.varies_with_noise(index) and not factors.applies(U, index).any():
            raise ValueError(
                f"{factors.names[index]!r} does not apply at the level where its parent is held. "
                "Hold the parent at another level in space."
            )


def _probabilities(
    specification: Specification, U: Array, n_samples: int, rng: np.random.Generator
) -> Array:
    """Return the probability at unit rows. They share their draws, so that a map is smooth."""
    emulator, factors = specification.emulator, specification.emulator.factors
    if specification.is_counted:  # a setting at a time
        seed = rng.integers(2**63)
        settings = (factors.from_unit(u[None]) for u in U)
        found = (
            conformance_of(specification, setting, n_samples, np.random.default_rng(seed))
            for setting in settings
        )
        return np.array([each.probability for each in found])

    log_probability = specification.common_estimate(n_samples, n_samples, rng)
    parts = emulator.blocks(len(U), predictions_per_row=MIN_DRAWS * n_samples)
    return np.exp(np.concatenate([log_probability(U[part]) for part in parts]))
