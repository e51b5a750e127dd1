"""Balanced arrays for factors with labels: full factorials and orthogonal arrays."""

from itertools import product
from math import isqrt, prod

import numpy as np

from .._core.linalg import Array


def _prime_power(order: int) -> tuple[int, int] | None:
    prime = next((k for k in range(2, isqrt(order) + 1) if order % k == 0), order)
    degree = round(np.log(order) / np.log(prime))
    return (prime, degree) if prime**degree == order else None


def _field(prime: int, degree: int) -> list[Array]:
    """Return a finite field as matrices: 0, and the powers of a companion matrix of full period."""
    companion, one = np.eye(degree, k=-1, dtype=int), np.eye(degree, dtype=int)
    for last in product(range(prime), repeat=degree):
        companion[:, -1], powers = last, [one]
        for _ in range(prime**degree - 1):
            powers.append(powers[-1] @ companion % prime)
        if (
            len({power.tobytes() for power in powers}) == len(powers) - 1
            and (powers[-1] == one).all()
        ):
            return [0 * one, *powers[:-1]]
    raise AssertionError("Every finite field has a primitive element.")


def _linear_array(n: int, order: int, n_columns: int) -> Array | None:
    """Return Rao and Hamming's array of strength 2, repeated to n rows, if there is one."""
    base, rank = _prime_power(order), 0
    while n % order ** (rank + 1) == 0:
        rank += 1
    if base is None or order > 64 or (order**rank - 1) // (order - 1) < n_columns:
        return None
    (prime, degree), field = base, _field(*base)
    points = np.array(list(product(range(prime), repeat=degree * rank)))
    # One linear form from each line through the origin: single coordinates, then the longest.
    forms = [f for f in product(range(order), repeat=rank) if next(filter(None, f), 0) == 1]
    forms.sort(key=lambda form: (np.count_nonzero(form) > 1, -np.count_nonzero(form)))
    digits = [points @ np.vstack([field[k].T for k in form]) % prime for form in forms[:n_columns]]
    return np.tile((np.array(digits) @ prime ** np.arange(degree)).T, (n // len(points), 1))


def _paley_array(n: int, n_columns: int) -> Array | None:
    """Return the two-level array of Plackett and Burman, where n - 1 is a suitable prime."""
    if n % 4 or n <= n_columns or _prime_power(n - 1) != (n - 1, 1):
        return None
    shifts = np.add.outer(np.arange(n - 1), np.arange(n_columns)) % (n - 1)
    return np.vstack([np.isin(shifts, np.arange(1, n - 1) ** 2 % (n - 1)), np.ones(n_columns)])


def exact_array(n: int, levels: list[int]) -> Array | None:
    """Return (n, factors) level codes that are balanced in every pair of factors, if known."""
    if n % prod(levels) == 0:
        return np.tile(list(product(*map(range, levels))), (n // prod(levels), 1))
    order = int(np.lcm.reduce(levels))
    array = _linear_array(n, order, len(levels))
    if array is None and order == 2:
        array = _paley_array(n, len(levels))
    return None if array is None else array % levels


def balanced_codes(count: int, taken: Array, rng: np.random.Generator) -> Array:
    """Return shuffled codes that best even out the levels, given how often each is `taken`."""
    totals, codes = taken + rng.random(len(taken)) / 2, np.empty(count)
    for position in range(count):
        codes[position] = level = totals.argmin()
        totals[level] += 1
    return rng.permutation(codes)
