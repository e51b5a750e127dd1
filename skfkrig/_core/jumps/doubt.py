"""Where each face of a jump may lie, and so the probability that a row is inside.

The runs tell only that a face passes between those inside and those outside. Its shifts and tilts
that do so fill a polytope, for which the largest ellipsoid inside it stands. A row's depth then
has a range, and is taken as uniform over that. For a face in one input this is exact: the face
lies anywhere between its two nearest runs. Every run is on its own side for certain.

A face may also bend, or lean in inputs that it does not have. So a row that is close to it, and
not to any run, keeps some chance of being on the other side.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..linalg import Array
from ..recorded import distances, is_recorded
from ..validation.folds import Folds
from .regions import Face, Jump

_N_STEPS = 60  # towards the largest ellipsoid, which is then good to a few percent [saved format]
_CLEARANCE = 1e-6  # of its size, so that rounding leaves no run in doubt [saved format]
_TOUCHING = 0.8  # a run that the ellipsoid reaches less of the way to has no say [saved format]
_STRAY = (
    0.1  # the most chance that a face's wrong shape puts a row on its other side [saved format]
)


def _levers(face: Face, U: Array) -> Array:
    """Return the (rows, moves) change in depth under the face's shift, and under each tilt."""
    along = null_space(face.normal[None, face.columns])
    return np.column_stack([np.ones(len(U)), U[:, face.columns] @ along])


def _reaches(levers: Array, shapes: Array) -> Array:
    """Return how far (..., rows) depths move within (..., moves, moves) ellipsoids."""
    return np.sqrt(np.sum(levers @ shapes * levers, axis=-1))


def inscribed_ellipsoids(levers: Array, slacks: Array, counts: Array) -> tuple[Array, Array]:
    """Return the centres and the shapes of the largest ellipsoids in some polytopes.

    A polytope holds the moves m with slacks + levers @ m >= 0, in the rows that one line of the
    mask `counts` keeps. The slacks are positive. At the optimum, the centre and the inverse shape
    are the minimum and the Hessian of a weighted log barrier, in which only rows that touch the
    ellipsoid have weight. So Newton's steps alternate with steps in the weights.
    """
    weights = counts.astype(float)
    centres = np.zeros((len(counts), levers.shape[1]))

    def left_at(centres: Array) -> Array:
        return np.where(counts, slacks + centres @ levers.T, np.inf)

    for _ in range(_N_STEPS):
        left = left_at(centres)
        shapes = np.linalg.inv(levers.T * (weights / left**2)[:, None] @ levers)
        steps = np.einsum("pij,pj->pi", shapes, weights / left @ levers)
        shares_used = np.max(-steps @ levers.T / left, axis=1, keepdims=True)
        centres = centres + steps / np.maximum(2 * shares_used, 1)  # at most halfway to a wall
        weights *= np.sqrt(_reaches(levers, shapes) / left_at(centres))  # the root damps swings
    excess = np.max(_reaches(levers, shapes) / left_at(centres), axis=1) * (1 + _CLEARANCE)
    return centres, shapes / excess[:, None, None] ** 2


@dataclass(frozen=True, eq=False)
class _FaceAmongRuns:
    """One face, and the runs that it must keep on their sides."""

    face: Face
    U: Array

    @cached_property
    def _walls(self) -> tuple[Array, Array]:
        """The levers and the slacks of the runs, and then of a limit of 1 on each move."""
        depths = self.face.depths(self.U)
        levers = np.where(depths > 0, 1, -1)[:, None] * _levers(self.face, self.U)
        limits = np.eye(levers.shape[1])
        slacks = np.r_[np.maximum(np.abs(depths), _CLEARANCE**2), np.ones(2 * len(limits))]
        return np.vstack([levers, limits, -limits]), slacks

    def _ellipsoids(self, is_kept: Array) -> tuple[Array, Array]:
        """Return the ellipsoid for each line of a mask of the runs."""
        levers, slacks = self._walls
        counts = np.full((len(is_kept), len(slacks)), True)
        counts[:, : len(self.U)] = is_kept
        return inscribed_ellipsoids(levers, slacks, counts)

    @cached_property
    def _ellipsoid(self) -> tuple[Array, Array]:
        (centre,), (shape,) = self._ellipsoids(np.full((1, len(self.U)), True))
        return centre, shape

    def _depths_over_reach(self, U: Array, centre: Array, shape: Array) -> Array:
        levers = _levers(self.face, U)
        return (self.face.depths(U) + levers @ centre) / _reaches(levers, shape)

    def probability(self, U: Array, ellipsoid: tuple[Array, Array] | None = None) -> Array:
        """Return the probability that each row is inside the face."""
        depths = self._depths_over_reach(U, *(ellipsoid or self._ellipsoid))
        return np.clip((1 + depths) / 2, 0, 1)

    def held_out(self, U: Array, runs: Array, folds: Folds) -> Array:
        """Return the same for each fold's tested runs. `runs` says which rows of U are its own."""
        touching = runs[np.abs(self._depths_over_reach(self.U, *self._ellipsoid)) < 1 / _TOUCHING]
        is_touching = np.isin(np.arange(len(U)), touching)
        each = folds.each()
        starts = np.cumsum([0, *(len(fold.tested) for fold in each)])
        moving = [index for index, fold in enumerate(each) if is_touching[fold.left_out].any()]
        inside = self.probability(U[folds.tested])
        if moving:
            is_kept = np.array([~np.isin(runs, each[index].left_out) for index in moving])
            for index, *ellipsoid in zip(moving, *self._ellipsoids(is_kept), strict=True):
                tested = slice(starts[index], starts[index + 1])
                inside[tested] = self.probability(U[each[index].tested], tuple(ellipsoid))
        for fold, own in zip(each, np.split(inside, starts[1:-1]), strict=True):
            own[:] = _with_tails(own, self.face, U[fold.tested], U[fold.kept(len(U))])
        return inside


def _with_tails(inside: Array, face: Face, U: Array, runs: Array) -> Array:
    """Keep the probabilities of being inside a face from 0 and 1, as far as it may stray.

    That is one run's share of the space for each input that it can lean in, or to the nearest run.
    """
    n_inputs = U.shape[1] // 2
    leeway, to_face = (n_inputs - 1) / len(runs), np.abs(face.depths(U))
    if leeway == 0:
        return inside
    near = slice(None) if is_recorded(U) else to_face < leeway  # further off, `least` is negative
    to_a_run = distances(U[near, :n_inputs], runs[:, :n_inputs]).min(axis=1)
    least = np.zeros_like(to_face)
    least[near] = _STRAY * (1 - to_face[near] / np.clip(to_a_run, _CLEARANCE**2, leeway))
    return np.clip(inside, least, 1 - least)


class DoubtfulJump:
    """A jump whose faces are known only as well as the runs U tell. They vary independently."""

    def __init__(self, jump: Jump, U: Array) -> None:
        self.jump = jump
        self._U = U
        # A run outside need only stay so for one face: the one that it is farthest from.
        farthest = np.argmin([face.depths(U) for face in jump.faces], axis=0)
        is_inside = jump.contains(U)
        self._runs = [np.flatnonzero(is_inside | (farthest == k)) for k in range(len(jump.faces))]
        self._faces = [
            _FaceAmongRuns(face, U[runs]) for face, runs in zip(jump.faces, self._runs, strict=True)
        ]

    def _by_face(self, U: Array) -> Array:
        return np.stack(
            [_with_tails(each.probability(U), each.face, U, self._U) for each in self._faces]
        )

    def probability(self, U: Array) -> Array:
        """Return the probability that each row is inside."""
        return self._by_face(U).prod(axis=0)

    def covariance(self, U: Array) -> Array:
        """Return the covariance of being inside. A face takes rows in order of probability."""
        both = np.ones((len(U), len(U)))
        for inside in self._by_face(U):
            both *= np.minimum.outer(inside, inside)
        return both - np.outer(both.diagonal(), both.diagonal())

    def deviations(self, U: Array, count: int, rng: np.random.Generator) -> Array:
        """Return (rows, count) draws of being inside, less its probability."""
        by_face = self._by_face(U)[:, :, None]
        is_inside = np.all(rng.random((len(by_face), 1, count)) < by_face, axis=0)
        return is_inside - by_face.prod(axis=0)

    def held_out(self, folds: Folds) -> Array:
        """Return the probability that each tested run is inside, without its fold's runs."""
        pairs = zip(self._faces, self._runs, strict=True)
        return np.prod([face.held_out(self._U, runs, folds) for face, runs in pairs], axis=0)
