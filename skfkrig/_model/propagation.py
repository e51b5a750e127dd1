"""The distribution of an output whose inputs are uncertain."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array, blocks, threads_for
from .._core.solvers.dense import DenseSolver
from .._inputs.targets import read_points
from .prediction import Model


@dataclass(frozen=True, eq=False)
class Propagation:
    """An output's distribution at each point.

    Attributes
    ----------
    mean, std : ndarray of shape (n_points,)
        Its mean and standard deviation; numbers, for a scalar output.
    quantiles : ndarray of shape (n_quantiles, n_points)
        Its quantiles.
    probabilities : ndarray of shape (n_quantiles,)
        Their levels.
    """

    mean: Array
    std: Array
    quantiles: Array
    probabilities: Array

    @property
    def lower(self) -> Array:
        """The lowest quantile."""
        return self.quantiles[self.probabilities.argmin()]

    @property
    def upper(self) -> Array:
        """The highest quantile."""
        return self.quantiles[self.probabilities.argmax()]


def read_probabilities(quantiles: Any) -> Array:
    """Check the levels of quantiles."""
    levels = read_points(quantiles, "quantiles")
    if levels.min() < 0 or levels.max() > 1:
        raise ValueError(f"quantiles must lie in [0, 1], such as (0.025, 0.975); got {quantiles}.")
    return levels


def summarise(samples: Iterable[Array], levels: Array, flat: bool) -> Propagation:
    """Summarise blocks of (points, samples), which are overwritten."""
    parts = []
    for block in samples:
        block.sort(axis=1)  # numpy's sort is faster than its partition for several quantiles
        position = levels * (block.shape[1] - 1)
        below, above = (
            block[:, np.floor(position).astype(int)],
            block[:, np.ceil(position).astype(int)],
        )
        middle = block[:, block.shape[1] // 2].copy()
        block -= middle[:, None]
        shift = block.mean(1)
        variance = np.einsum("ij,ij->i", block, block) / block.shape[1] - shift**2
        quantiles = below + (position % 1) * (above - below)
        parts.append(np.vstack([middle + shift, np.sqrt(np.maximum(variance, 0)), quantiles.T]))
    rows = np.hstack(parts)[:, 0] if flat else np.hstack(parts)
    return Propagation(rows[0], rows[1], rows[2:], levels)


def emulated(model: Model, columns: list[Array], uniforms: Array | None) -> Iterator[Array]:
    """Yield predictions as blocks of (points, samples), equation 27 of Gul (2016).

    The weights on the runs do not depend on the point, so a block is one product. With
    `uniforms`, each sample also gets one member's departure from the mean and its error.
    """
    query, at, ensemble = model.query(columns), model.reading(), model.ensemble
    members = [member for member in ensemble.members if isinstance(member, DenseSolver)]
    Y, count, widen = members[0].Y, len(query.Z), at.widen.max()
    weights = np.zeros((count, len(Y) + len(members) * (uniforms is not None)))
    marks = np.random.default_rng(0).permutation(count) / count
    chosen = np.searchsorted(np.cumsum(ensemble.weights)[:-1], marks)
    with threads_for(len(Y)):
        for index, (share, member) in enumerate(zip(ensemble.weights, members, strict=True)):
            own, variance = member.run_weights(query)
            if uniforms is None:
                weights += share * own
            else:
                mine = chosen == index
                weights[:, : len(Y)] += ((1 - widen) * share + widen * mine)[:, None] * own
                weights[:, len(Y) + index] = widen * mine * np.sqrt(variance) * ndtri(uniforms)
        weights = np.vstack([weights.T, np.ones(count)])
        for part in blocks(Y.shape[1], count, 2**17):
            sds = [np.sqrt(member.sigma2[part]) for member in members if uniforms is not None]
            rows = np.vstack([np.vstack([Y[:, part], *sds]) * at.scale[part], at.centre[part]])
            block = model.training.transform.inverse(rows.T @ weights)
            passes = at.keep[part] == 0
            block[passes] = at.offset[part][passes, None]
            yield block
