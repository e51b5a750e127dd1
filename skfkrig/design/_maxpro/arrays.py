"""Balanced arrays for factors with labels: full factorials and orthogonal arrays."""

from itertools import product
from math import isqrt, prod

import numpy as np

from ..._core.linalg import Array

_LARGEST_FIELD = 64  # fields are found by trial, which is slow for larger ones


def _prime_power(order: int) -> tuple[int, int] | None:
    """Return the prime and the degree with ``prime**degree == order``, if there are any."""
    divisors = (k for k in range(2, isqrt(order) + 1) if order % k == 0)
    prime = next(divisors, order)
    degree = round(np.log(order) / np.log(prime))
    if prime**degree != order:
        return None
    return prime, degree


def _finite_field(prime: int, degree: int) -> list[Array]:
    """Return a finite field as matrices: 0, and the powers of a companion matrix of full period."""
    period = prime**degree - 1
    identity = np.eye(degree, dtype=int)
    companion = np.eye(degree, k=-1, dtype=int)
    for coefficients in product(range(prime), repeat=degree):
        companion[:, -1] = coefficients
        powers = [identity]
        for _ in range(period):
            powers.append(powers[-1] @ companion % prime)
        n_distinct = len({power.tobytes() for power in powers})
        if n_distinct == period and np.array_equal(powers[-1], identity):
            return [np.zeros_like(identity), *powers[:-1]]
    raise AssertionError("Every finite field has a primitive element.")


def _linear_forms(order: int, rank: int) -> list[tuple[int, ...]]:
    """Return the coefficients of one linear form from each line through the origin.

    Single coordinates come first, and then the forms with the most terms.
    """

    def leading_coefficient(form: tuple[int, ...]) -> int:
        return next((coefficient for coefficient in form if coefficient != 0), 0)

    def priority(form: tuple[int, ...]) -> tuple[bool, int]:
        n_terms = len(form) - form.count(0)
        return n_terms > 1, -n_terms

    every_form = product(range(order), repeat=rank)
    forms = [form for form in every_form if leading_coefficient(form) == 1]
    return sorted(forms, key=priority)


def _linear_array(n_runs: int, order: int, n_columns: int) -> Array | None:
    """Return Rao and Hamming's array of strength 2, repeated to `n_runs` rows, if there is one.

    Its rows are the points of a vector space over a field, and its columns are linear forms.
    """
    factorisation = _prime_power(order)
    if factorisation is None or order > _LARGEST_FIELD:
        return None
    rank = 0
    while n_runs % order ** (rank + 1) == 0:
        rank += 1
    n_forms = (order**rank - 1) // (order - 1)
    if n_forms < n_columns:
        return None

    # An element of the field is `degree` digits in base `prime`.
    prime, degree = factorisation
    field = _finite_field(prime, degree)
    points = np.array(list(product(range(prime), repeat=degree * rank)))
    digits = []
    for form in _linear_forms(order, rank)[:n_columns]:
        matrix = np.vstack([field[coefficient].T for coefficient in form])
        digits.append(points @ matrix % prime)
    place_values = prime ** np.arange(degree)
    codes = np.array(digits) @ place_values
    n_copies = n_runs // len(points)
    return np.tile(codes.T, (n_copies, 1))


def _paley_array(n_runs: int, n_columns: int) -> Array | None:
    """Return the two-level array of Plackett and Burman, if `n_runs` - 1 is a suitable prime."""
    if n_runs % 4 != 0 or n_runs <= n_columns:
        return None
    modulus = n_runs - 1
    if _prime_power(modulus) != (modulus, 1):
        return None
    quadratic_residues = np.arange(1, modulus) ** 2 % modulus
    shifts = np.add.outer(np.arange(modulus), np.arange(n_columns)) % modulus
    cyclic_rows = np.isin(shifts, quadratic_residues)
    return np.vstack([cyclic_rows, np.ones(n_columns)])


def exact_array(n_runs: int, n_levels: list[int]) -> Array | None:
    """Return (runs, factors) level codes that are balanced in every pair of factors, if known."""
    n_combinations = prod(n_levels)
    if n_runs % n_combinations == 0:
        full_factorial = list(product(*map(range, n_levels)))
        return np.tile(full_factorial, (n_runs // n_combinations, 1))

    # Every factor starts with the same number of levels, which are then merged evenly.
    order = int(np.lcm.reduce(n_levels))
    array = _linear_array(n_runs, order, len(n_levels))
    if array is None and order == 2:
        array = _paley_array(n_runs, len(n_levels))
    if array is None:
        return None
    return array % n_levels


def balanced_codes(count: int, times_used: Array, rng: np.random.Generator) -> Array:
    """Return `count` shuffled codes that best even out how often each level is used."""
    tie_breaks = rng.random(len(times_used)) / 2
    totals = times_used + tie_breaks
    codes = np.empty(count)
    for position in range(count):
        rarest = totals.argmin()
        codes[position] = rarest
        totals[rarest] += 1
    return rng.permutation(codes)
