"""Predictions between the points of the grid, from those at the points.

A member's own answers there come from its kernel along t. That is chosen for its cost, and is far
rougher than most curves; nor has any held-out error tested it there. So a default fit joins its
predictions at the points by polynomials, and adds to their std what those miss.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._core.grids.polynomials import LEAST_POINTS
from ..._core.linalg import Array
from ..._families.member import Member
from ..._inputs.prepared.training import Training
from ..fit import Fit
from ..prediction import Predictor
from ..scaling import OutputScaling
from .joined_member import JoinedMember
from .joining import Joining

# A fit never changes, so its members' joinings are worked out once, and forgotten with it.
_OF_FIT: WeakKeyDictionary[Fit, list[Joining | None]] = WeakKeyDictionary()


def predictor_at(fit: Fit, t: Array | None, include_noise: bool = False) -> Predictor:
    """Return the predictor of curves at the points t, by default the grid."""
    own = Predictor.of(fit, t, include_noise)
    if t is None or fit.inference != "posterior" or fit.runs.predates_format_3:
        return own
    members = fit.ensemble.members
    is_joined = [_needs_joining(member) for member in members]
    is_node = _nodes(fit.training, with_constants=all(is_joined))
    is_between = _lie_between(t, fit.training, is_node)
    if not any(is_joined) or not is_between.any() or is_node.sum() < LEAST_POINTS:
        return own

    if fit not in _OF_FIT:
        on_grid = OutputScaling.of(fit)
        _OF_FIT[fit] = [
            Joining.of(member, on_grid, is_node) if _needs_joining(member) else None
            for member in members
        ]
    joined = tuple(
        member if joining is None else JoinedMember(joining, own.scaling, is_between)
        for member, joining in zip(members, _OF_FIT[fit], strict=True)
    )
    scaling = _scaling_between(fit, own.scaling, is_between)
    return replace(own, scaling=scaling, ensemble=replace(fit.ensemble, members=joined))


def _needs_joining(member: Member) -> bool:
    """One that moves its curves along t follows their features between the points by itself."""
    return member.travel() == 0


def _nodes(training: Training, with_constants: bool) -> Array:
    """Mask the points that polynomials pass through. A transform may not take a constant."""
    if with_constants and training.transform.kind is None:
        return ~training.is_fill
    return ~training.is_constant


def _lie_between(t: Array, training: Training, is_node: Array) -> Array:
    """Mask the points that lie inside a step between two nodes, of which one at least varies."""
    grid = training.runs.t
    assert grid is not None
    order = np.argsort(grid)
    is_node, varies = is_node[order], ~training.is_constant[order]
    is_joined = np.r_[False, is_node[:-1] & is_node[1:] & (varies[:-1] | varies[1:]), False]
    return is_joined[np.searchsorted(grid[order], t)] & ~np.isin(t, grid)


def _scaling_between(fit: Fit, own: OutputScaling, is_between: Array) -> OutputScaling:
    """Return the scaling less its own allowances between the points, which the members now make."""
    assert own.t is not None
    at_points = OutputScaling.of(fit).centre_variance  # above 0 at a point that no run has
    carried = fit.runs.target.values_at(own.t, at_points, among=~fit.training.is_constant)
    return replace(
        own,
        centre_variance=np.where(is_between, carried, own.centre_variance),
        modelled_share=np.where(is_between, 1.0, own.modelled_share),
        constant_part=np.where(is_between, 0.0, own.constant_part),
    )
