"""Interpolation between the nodes of a mesh or an image, from each point's nearest nodes."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..linalg import TINY, Array

# Nodes in a stencil, by dimension: about three for each term of its polynomial. More are steadier
# on an irregular mesh, and spread a shock's ripples further.
_SMOOTH_NODES = {2: 20, 3: 36}  # [saved format]
_PLAIN_NODES = {2: 8, 3: 14}  # [saved format]
# [saved format]
_RIDGE = 1e-9  # lets nodes on one line or plane be solved for; more would bend polynomials
# [saved format]
_REACH = 0.6  # of a stencil's radius: how far from its nearest node a point is still interpolated
_N_TRIAL_STENCILS = 200  # that choose the units of the axes
# [saved format]
_ROUNDER = 2  # the axes are rescaled only for stencils that are this many times as round


@dataclass(frozen=True, eq=False)
class Nodes:
    """Distinct points, ready for finding neighbours."""

    tree: KDTree  # of the points in `order`, over `units`
    order: Array  # sorts the points, so that ties in distance fall alike in any numbering
    units: Array  # (dimensions,)

    @classmethod
    def of(cls, points: Array) -> "Nodes":
        """Measure distances as given, or in each axis's range if the stencils are then rounder."""
        order = np.lexsort(points.T)
        ranges = np.ptp(points, axis=0)
        as_given = cls(KDTree(points[order]), order, np.ones(len(ranges)))
        units = np.where(ranges > 0, ranges, ranges.max() + TINY)
        if units.max() < _ROUNDER * units.min():
            return as_given
        rescaled = cls(KDTree(points[order] / units), order, units)
        return rescaled if rescaled._roundness() > _ROUNDER * as_given._roundness() else as_given

    def _roundness(self) -> float:
        """Return the typical ratio of a stencil's narrowest extent along an axis to its widest."""
        points = self.tree.data
        near = self._neighbours(points[:: len(points) // _N_TRIAL_STENCILS + 1])
        extents = points[near].std(axis=1)[:, np.ptp(points, axis=0) > 0]
        return float(np.median(extents.min(axis=1) / extents.max(axis=1)))

    @property
    def stencil_size(self) -> int:
        """The number of nodes from which a point is interpolated."""
        return min(_SMOOTH_NODES[self.tree.m], self.tree.n)

    def _neighbours(self, scaled: Array) -> Array:
        return self.tree.query(scaled, k=np.arange(1, self.stencil_size + 1))[1]

    def nearest(self, points: Array) -> Array:
        """Return each point's nearest node."""
        return self.order[self.tree.query(points / self.units)[1]]

    def stencils(self, points: Array) -> "Stencils":
        """Return the weights with which the nodes' values give those at some points."""
        points = points / self.units
        near = self._neighbours(points)
        nodes = self.tree.data[near]
        radius = np.linalg.norm(nodes - nodes.mean(1, keepdims=True), axis=2).max(axis=1)
        radius = np.where(radius > 0, radius, 1.0)  # a lone node
        offsets = (nodes - nodes[:, :1]) / radius[:, None, None]
        target = (points - nodes[:, 0]) / radius[:, None]

        # Far from the nodes a polynomial would run away, so the value is held from here on.
        distance = np.linalg.norm(target, axis=1, keepdims=True)
        held = target / np.maximum(distance / _REACH, 1)
        smooth = _polyharmonic_weights(offsets, held, degree=2)
        plain = np.zeros_like(smooth)
        few = _PLAIN_NODES[self.tree.m]
        plain[:, :few] = _polyharmonic_weights(offsets[:, :few], held, degree=1)
        reached = np.einsum("pk,pkd->pd", smooth, offsets)
        return Stencils(self.order[near], smooth, plain, np.linalg.norm(target - reached, axis=1))


class Stencils(NamedTuple):
    """Each point's neighbours, nearest first, and two sets of (points, neighbours) weights."""

    nodes: Array
    smooth: Array  # exact for quadratics
    plain: Array  # exact for planes
    shortfall: Array  # (points,) the distance that the weights fail to span, in stencil radii

    def interpolate(self, values: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
        """Return (runs, points) values from (runs, points, neighbours), and their errors' variance.

        The gap between the two interpolants stands for the error of either. A point at which some
        run would pass the `limits` is kept within its neighbours' range.
        """
        smooth = np.einsum("rpk,pk->rp", values, self.smooth)
        plain = np.einsum("rpk,pk->rp", values, self.plain)
        low, high = values.min(axis=2), values.max(axis=2)
        overshoots = np.any((smooth <= limits[0]) | (smooth >= limits[1]), axis=0)
        kept = np.where(overshoots, np.clip(smooth, low, high), smooth)
        errors = np.abs(smooth - plain) + np.abs(smooth - kept) + self.shortfall * (high - low)
        return kept, np.mean(errors**2, axis=0)


def _polyharmonic_weights(nodes: Array, points: Array, degree: int) -> Array:
    """Return the weights of the spline r or r³ plus a polynomial, for (points, k, d) nodes."""
    k = nodes.shape[1]
    sites = np.concatenate([nodes, points[:, None]], axis=1)
    distances = np.linalg.norm(sites[:, :, None] - nodes[:, None], axis=3)
    kernel = (-1) ** degree * distances ** (2 * degree - 1)
    terms = _monomials(sites, degree)

    n_terms = terms.shape[2]
    system = np.zeros((len(nodes), k + n_terms, k + n_terms))
    system[:, :k, :k] = kernel[:, :k] + _RIDGE**2 * np.eye(k)
    system[:, :k, k:] = terms[:, :k]
    system[:, k:, :k] = terms[:, :k].swapaxes(1, 2)
    system[:, k + 1 :, k + 1 :] = -_RIDGE * np.eye(n_terms - 1)  # the weights still sum to 1
    wanted = np.concatenate([kernel[:, k], terms[:, k]], axis=1)
    return np.linalg.solve(system, wanted[..., None])[:, :k, 0]


def _monomials(points: Array, degree: int) -> Array:
    """Return 1, x, y, x², xy, ... up to a degree, in place of the last axis."""
    axes = range(points.shape[-1])
    terms = [term for d in range(degree + 1) for term in combinations_with_replacement(axes, d)]
    return np.stack([points[..., list(term)].prod(axis=-1) for term in terms], axis=-1)
