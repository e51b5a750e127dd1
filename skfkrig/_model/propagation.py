"""The distribution of an output whose inputs are uncertain."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array, blocks, threads_for
from .._core.progress import count_step
from .._families.numbers.stationary_member import StationaryMember
from .._inputs.prepared.query import Query
from .._inputs.printing import Column, Fact, Printout, Section, Tabular, point_columns
from .._inputs.targets import read_points
from .fit import Fit, unclipped_fit
from .prediction import Predictor

_BLOCK = 2**17  # numbers in a block of samples, so that sorting it stays in the cache


@dataclass(frozen=True, eq=False, repr=False)
class Propagation(Tabular):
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

    def _points(self) -> list[Column]:
        return point_columns(np.shape(self.mean))

    def _columns(self) -> list[Column]:
        columns = [*self._points(), ("mean", np.ravel(self.mean)), ("std", np.ravel(self.std))]
        for level, values in zip(self.probabilities, self.quantiles, strict=True):
            columns.append((f"{100 * level:.10g}%", np.ravel(values)))
        return columns

    def _facts(self) -> list[Fact]:
        return []

    def _printout(self) -> Printout:
        sections = [Section(self._facts()), Section.of(self._columns(), spaced=True)]
        return Printout(f"{type(self).__name__}: the output's distribution", sections)


def read_probabilities(quantiles: Any) -> Array:
    """Check the levels of quantiles."""
    levels = read_points(quantiles, "quantiles")
    if levels.min() < 0 or levels.max() > 1:
        raise ValueError(f"quantiles must lie in [0, 1], such as (0.025, 0.975); got {quantiles}.")
    return levels


def summarise(samples: Iterable[Array], levels: Array, y_is_1d: bool) -> Propagation:
    """Summarise blocks of (points, samples), which are overwritten."""
    rows = np.hstack([_block_summary(block, levels) for block in samples])
    if y_is_1d:
        rows = rows[:, 0]
    return Propagation(mean=rows[0], std=rows[1], quantiles=rows[2:], probabilities=levels)


def _block_summary(block: Array, levels: Array) -> Array:
    """Return the mean, the std and each quantile as rows, with a column for each point."""
    count_step()
    n_samples = block.shape[1]
    block.sort(axis=1)  # numpy's sort is faster than its partition for several quantiles
    position = levels * (n_samples - 1)
    below = block[:, np.floor(position).astype(int)]
    above = block[:, np.ceil(position).astype(int)]
    quantiles = below + (position % 1) * (above - below)

    # Moments about the median lose nothing to a large offset.
    median = block[:, n_samples // 2].copy()
    block -= median[:, None]
    shift = block.mean(1)
    variance = np.einsum("ij,ij->i", block, block) / n_samples - shift**2
    return np.vstack([median + shift, np.sqrt(np.maximum(variance, 0)), quantiles.T])


def propagated(
    fit: Fit, columns: list[Array], uniforms: Array | None, levels: Array
) -> Propagation:
    """Summarise the predictions at sampled inputs. `uniforms` are as for `_emulated`."""
    # The limit stands outside the generators: one that Ctrl-C left suspended would never lift it.
    with threads_for(fit.training.n_runs):
        return summarise(_emulated(fit, columns, uniforms), levels, fit.runs.target.y_is_1d)


def _emulated(fit: Fit, columns: list[Array], uniforms: Array | None) -> Iterator[Array]:
    """Yield the predictions at sampled inputs, as blocks of (points, samples).

    With `uniforms`, one for each sample, the emulator's own error is added.
    """
    predictor = Predictor.of(fit)
    if all(member.is_linear() for member in fit.ensemble.members):
        members = [member.stationary() for member in fit.ensemble.members]
        yield from _by_run_weights(predictor, members, predictor.query(columns), uniforms)
    elif uniforms is None:
        yield predictor.mean(columns).T
    else:
        band = Predictor.of(unclipped_fit(fit)).interval(columns, n_stds=1)
        yield fit.training.transform.at_z_scores(band, ndtri(uniforms)[:, None]).T


def _by_run_weights(
    predictor: Predictor, members: list[StationaryMember], query: Query, uniforms: Array | None
) -> Iterator[Array]:
    """Yield those blocks by equation 27 of Gul (2016), never holding all the points at once.

    The weights on the runs do not depend on the point, so a block is one product: the runs, the
    members' sigmas and the centre, times their weights.
    """
    fit, scaling = predictor.fit, predictor.scaling
    n_samples = len(query.Z)
    terms = [fit.training.standardised]
    if uniforms is None:
        weights = _mean_weights(fit, members, query)
    else:
        weights = _weights_with_error(fit, members, query, uniforms)
        terms += [np.sqrt(member.solver.sigma2)[None] for member in members]
    weights = np.vstack([weights.T, np.ones(n_samples)])
    for points in blocks(scaling.n_outputs, n_samples, _BLOCK):
        scaled = [term[:, points] * scaling.scale[points] for term in terms]
        rows = np.vstack([*scaled, scaling.centre[points]])
        block = scaling.transform.of_outputs(points).inverse((rows.T @ weights).T).T
        is_constant = scaling.modelled_share[points] == 0
        block[is_constant] = scaling.constant_part[points][is_constant, None]
        yield block


def _mean_weights(fit: Fit, members: list[StationaryMember], query: Query) -> Array:
    """Return the (samples, runs) weights that give the ensemble's mean."""
    weights = np.zeros((len(query.Z), fit.training.n_runs))
    for share, member in zip(fit.ensemble.weights, members, strict=True):
        weights += share * member.run_weights(query)[0]
    return weights


def _weights_with_error(
    fit: Fit, members: list[StationaryMember], query: Query, uniforms: Array
) -> Array:
    """Return (samples, runs + members) weights, on the runs and on each member's sigma.

    Each sample is dealt to one member, and gets that one's departure from the mean and its error.
    """
    n_samples, inflation = len(query.Z), fit.inflation
    growth = inflation.at_remote_inputs.max() ** fit.input_cloud.remoteness(query.Z)[:, 0]
    factor = inflation.near.max() * growth
    hashes = np.random.default_rng(0).permutation(n_samples) / n_samples
    dealt_to = np.searchsorted(np.cumsum(fit.ensemble.weights)[:-1], hashes)
    on_runs = np.zeros((n_samples, fit.training.n_runs))
    on_sigmas = np.zeros((n_samples, len(members)))
    for index, (share, member) in enumerate(zip(fit.ensemble.weights, members, strict=True)):
        own_weights, relative_variance = member.run_weights(query)
        own_factor = np.where(dealt_to == index, factor, 0.0)
        on_runs += ((1 - factor) * share + own_factor)[:, None] * own_weights
        on_sigmas[:, index] = own_factor * np.sqrt(relative_variance) * ndtri(uniforms)
    return np.hstack([on_runs, on_sigmas])
