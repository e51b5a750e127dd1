"""The way from the user's outputs to those that are modelled, and back within their bounds.

Y holds outputs in the user's units, and W the transformed outputs that the model is fitted to.
The model of W knows no bounds. Its answers are mapped back and then clipped, so whatever
probability it puts beyond a bound lies on that bound.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.linalg import Array
from ..._core.quadrature import TAIL, clipped_std
from ..._core.recorded import is_recorded
from ..bounds import UNBOUNDED, Bounds, read_bounds, refuse_outside
from ..checks import check_option, listed, plain
from .maps import NAMED_MAPS, Map, TransformerMap
from .target import Target


@dataclass(frozen=True)
class _Rule:
    """One map and one pair of bounds. `Transform` says what its methods return."""

    kind: Any  # a key of `NAMED_MAPS`, or a fitted scikit-learn transformer
    bounds: Bounds  # the user's, in the units of y
    run_range: Bounds | None  # the least and greatest W of the runs, once they are known
    ignores_limits: bool

    @cached_property
    def _map(self) -> Map:
        if isinstance(self.kind, str | None):
            return NAMED_MAPS[self.kind](self.bounds)
        transformer = TransformerMap(self.kind)
        if self.run_range is None:
            return transformer
        return transformer.around(np.array(self.run_range))

    @cached_property
    def limits(self) -> Bounds:
        """What no output passes: the user's bounds, or the map's own where they are tighter."""
        if self.ignores_limits:
            return UNBOUNDED
        own_low, own_high = self._map.limits
        return max(self.bounds[0], own_low), min(self.bounds[1], own_high)

    @cached_property
    def _cuts(self) -> Bounds:
        """The transformed values beyond which the inverse is clipped."""
        if self.limits == UNBOUNDED or self.run_range is None:
            return UNBOUNDED
        low, high = self._map.image(self.limits)
        # No rounding may put a run beyond a cut, where its noise would meet a slope of 0.
        return min(low, self.run_range[0]), max(high, self.run_range[1])

    @property
    def clips(self) -> bool:
        return self._cuts != UNBOUNDED

    def check(self, Y: Array) -> None:
        refuse_outside(Y, self.bounds)
        self._map.check(_clipped(Y, self.bounds))

    def forward(self, values: Array) -> Array:
        return self._map.forward(_clipped(values, self.limits))

    def inverse(self, values: Array) -> Array:
        return _clipped(self._map.inverse(values), self.limits)

    def slope(self, values: Array, scale: Array | float) -> Array:
        slopes = self._map.slope(values, scale)
        if not self.clips:
            return slopes
        low, high = self._cuts
        return np.where((values < low) | (values > high), 0.0, slopes)

    def std(self, mean: Array, variance: Array) -> Array:
        if not self.clips:
            return self._map.std(mean, variance)
        mean, variance = np.broadcast_arrays(mean, variance)
        normal_std = np.sqrt(variance)
        upper_tail = np.broadcast_to(self._map.upper_tail(normal_std), mean.shape)
        low, high = self._cuts
        is_near = (mean - TAIL * normal_std < low) | (mean + upper_tail * normal_std > high)
        is_near &= normal_std > 0
        if is_recorded(mean):
            near_cuts = self._std_near_cuts(mean, normal_std, upper_tail)
            return np.where(is_near, near_cuts, self._map.std(mean, variance))

        std = np.empty(mean.shape)
        std[~is_near] = self._map.std(mean[~is_near], variance[~is_near])
        std[is_near] = self._std_near_cuts(mean[is_near], normal_std[is_near], upper_tail[is_near])
        return std

    def _std_near_cuts(self, mean: Array, normal_std: Array, upper_tail: Array) -> Array:
        z_low, z_high = (
            np.clip((cut - mean) / normal_std, -TAIL, upper_tail) for cut in self._cuts
        )
        return clipped_std(self.inverse, mean, normal_std, z_low, z_high)

    def within_bounds(self, values: Array) -> Array:
        return _clipped(values, self.bounds)

    def within_limits(self, values: Array) -> Array:
        return _clipped(values, self.limits)

    def at_z_scores(self, lower: Array, upper: Array, z: Array) -> Array:
        is_certain = lower == upper  # as is a constant output, which the map may not take
        below, above = (self._map.forward(np.where(is_certain, np.nan, x)) for x in (lower, upper))
        values = self.inverse((above + below) / 2 + z * (above - below) / 2)
        return np.where(is_certain, self.within_bounds(lower), values)


@dataclass(frozen=True)
class Transform:
    """The outputs' maps and bounds. The last axis of any array here is that of the outputs.

    Each of the first three fields is as in `_Rule`, and serves all the outputs; or it is a list,
    with an entry for each. Curves and fields have no lists.
    """

    kind: Any = None
    bounds: Any = UNBOUNDED
    run_range: Any = None
    ignores_limits: bool = False  # set by `unclipped`

    @cached_property
    def _n_listed(self) -> int:
        """The length of the lists; 0 if there are none."""
        return max(len(each) if isinstance(each, list) else 0 for each in (self.kind, self.bounds))

    @property
    def is_by_output(self) -> bool:
        """Whether the outputs may differ in their maps or their bounds."""
        return self._n_listed > 0

    @property
    def has_own_maps(self) -> bool:
        """Whether each output has a map of its own."""
        return isinstance(self.kind, list)

    def _rule(self, output: int) -> _Rule:
        own = (_entry(each, output) for each in (self.kind, self.bounds, self.run_range))
        kind, bounds, run_range = own
        return _Rule(kind, bounds, run_range, self.ignores_limits)

    @cached_property
    def _rules(self) -> list[tuple[_Rule, Any]]:
        """Each distinct rule, and an index of the outputs that it serves."""
        alike: dict[object, list[int]] = {}
        for output in range(self._n_listed):
            kind = _entry(self.kind, output)
            key = kind if isinstance(kind, str) else id(kind), _entry(self.bounds, output)
            alike.setdefault(key, []).append(output)
        if len(alike) <= 1:
            return [(self._rule(0), slice(None))]
        return [(self._rule(outputs[0]), outputs) for outputs in alike.values()]

    def _by_rule(self, method: Callable[..., Array], *arrays: Array | float) -> Array:
        """Apply a method of each rule to its own outputs."""
        if len(self._rules) == 1:
            return method(self._rules[0][0], *arrays)
        *wholes, _ = np.broadcast_arrays(*arrays, np.empty(self._n_listed))
        result = np.empty_like(wholes[0], dtype=float, order="C")
        for rule, outputs in self._rules:
            result[..., outputs] = method(rule, *(whole[..., outputs] for whole in wholes))
        return result

    @property
    def clips(self) -> bool:
        """Whether an answer can lie on a limit. A log's, for one, only nears 0."""
        return any(rule.clips for rule, _ in self._rules)

    def unclipped(self) -> "Transform":
        """Return the same maps, with inverses that may pass the limits."""
        return replace(self, ignores_limits=True)

    def around(self, W: Array) -> "Transform":
        """Return this transform for the transformed runs W."""
        if not self.is_by_output:
            return replace(self, run_range=_range_of(W))
        ranges: list[Bounds | None] = [None] * self._n_listed
        for _, outputs in self._rules:
            shared = _range_of(W[:, outputs])
            for output in np.arange(self._n_listed)[outputs]:
                ranges[output] = shared
        return replace(self, run_range=ranges)

    def without_reach(self) -> "Transform":
        """Return this transform as it was before `around`, for other runs."""
        return replace(self, run_range=None)

    def of_outputs(self, outputs: Array | slice) -> "Transform":
        """Return the transform of some of the outputs."""
        if not self.is_by_output:
            return self
        chosen = np.arange(self._n_listed)[outputs]
        kind, bounds, run_range = (
            [each[output] for output in chosen] if isinstance(each, list) else each
            for each in (self.kind, self.bounds, self.run_range)
        )
        return replace(self, kind=kind, bounds=bounds, run_range=run_range)

    def named_kinds(self, target: Target) -> Any:
        """Return `kind` in the form of the user's argument: a list becomes a dict by name."""
        if not self.has_own_maps:
            return self.kind
        return dict(zip(output_names(target, self._n_listed), self.kind, strict=True))

    def facts(self, target: Target) -> list[tuple[str, str]]:
        """Return the summary's lines on the maps and on the bounds, where there are any."""

        def text(value: Any, absent: Any, spell: Callable[[Any], str]) -> str:
            if not isinstance(value, list):
                return "" if value == absent else spell(value)
            pairs = zip(output_names(target, len(value)), value, strict=True)
            return "; ".join(f"{name}: {spell(own)}" for name, own in pairs if own != absent)

        kinds = text(self.kind, None, str)
        bounds = text(self.bounds, UNBOUNDED, lambda ends: "{:.4g} to {:.4g}".format(*ends))
        return [
            fact for fact in [("target transform", kinds), ("target bounds", bounds)] if fact[1]
        ]

    def check(self, Y: Array, target: Target) -> None:
        """Refuse outputs beyond the bounds, or that the map cannot take. NaN cells are ignored."""
        if not self.is_by_output:
            self._rules[0][0].check(Y)
            return
        for output, name in enumerate(output_names(target, self._n_listed)):
            with _naming(name):
                self._rule(output).check(Y[:, [output]])

    def forward(self, values: Array) -> Array:
        """Return transformed outputs; NaN stays NaN. One beyond a limit is taken to be on it."""
        return self._by_rule(_Rule.forward, values)

    def inverse(self, values: Array) -> Array:
        """Return transformed values in the user's units, within the limits."""
        return self._by_rule(_Rule.inverse, values)

    def slope(self, values: Array, scale: Array | float) -> Array:
        """Return the derivative of the inverse, at transformed values that spread by `scale`.

        It is 0 beyond a limit. On a limit it is the slope from inside, which a run's noise needs.
        """
        return self._by_rule(_Rule.slope, values, scale)

    def std(self, mean: Array, variance: Array) -> Array:
        """Return the std, in the user's units, of a normal variable transformed back."""
        return self._by_rule(_Rule.std, mean, variance)

    def within_bounds(self, values: Array) -> Array:
        """Return outputs clipped at the user's bounds."""
        return self._by_rule(_Rule.within_bounds, values)

    def limits(self, n_outputs: int) -> Array:
        """Return the (2, outputs) least and greatest values that the outputs can take."""
        return self._by_rule(_Rule.within_limits, np.outer(UNBOUNDED, np.ones(n_outputs)))

    def leaves_open_below(self, n_outputs: int) -> Array:
        """Mask the outputs that have neither a map nor a lower bound."""
        rules = map(self._rule, range(n_outputs))
        return np.array([rule.kind is None and rule.bounds[0] == -np.inf for rule in rules])

    def interval(self, mean: Array, half_width: Array) -> tuple[Array, Array]:
        """Return an interval's lower and upper limits in the user's units."""
        one_end = self.inverse(mean - half_width)
        other_end = self.inverse(mean + half_width)
        # A decreasing transform swaps them.
        return np.minimum(one_end, other_end), np.maximum(one_end, other_end)

    def at_z_scores(self, band: tuple[Array, Array], z: Array) -> Array:
        """Return the outputs that lie z stds from the prediction, on the transformed scale.

        `band` holds the unclipped outputs at z = -1 and 1.
        """
        return self._by_rule(_Rule.at_z_scores, *band, z)


def _clipped(values: Array, bounds: Bounds) -> Array:
    return values if bounds == UNBOUNDED else np.clip(values, *bounds)


def _entry(value: Any, output: int) -> Any:
    return value[output] if isinstance(value, list) else value


def _range_of(W: Array) -> Bounds | None:
    return None if np.isnan(W).all() else (float(np.nanmin(W)), float(np.nanmax(W)))


# Reading the arguments


def output_names(target: Target, n_outputs: int) -> list[Any]:
    """Return the labels of y's columns, or a Series' name, or else the outputs' positions."""
    return list(target.labels or ([target.name] if target.name else range(n_outputs)))


def by_position(given: Mapping[Any, Any], names: list[Any], argument: str) -> dict[int, Any]:
    """Return the user's dict with the outputs' positions as its keys."""
    has_names = names != list(range(len(names)))
    spellings = [{name} for name in names]
    for output, own in enumerate(spellings):
        if not has_names:
            own.add("y" if len(names) == 1 else f"y{output}")  # as the analyses call it
        elif isinstance(names[output], str):  # among labels that are numbers, it would mislead
            own.add(output)

    entries: dict[int, Any] = {}
    for key, value in given.items():
        outputs = [output for output, name in enumerate(names) if name == str(key)]
        outputs = outputs or [output for output, own in enumerate(spellings) if key in own]
        if not outputs:
            hint = "" if has_names else " To use names, give y as a table that has them."
            raise ValueError(
                f"{argument} names {plain(key)!r}, which is no output. Use one of "
                f"{listed(names)}.{hint}"
            )
        if outputs[0] in entries:
            raise ValueError(f"{argument} gives output {names[outputs[0]]!r} twice. Drop one.")
        entries |= dict.fromkeys(outputs, value)
    return entries


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    """Say which output any refusal is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"For output {name!r}: {error}") from error.__cause__


def candidate_transforms(
    choice: Any, target_bounds: Any, Y: Array, varying: Array, target: Target
) -> list[Transform]:
    """Return the transforms to try for `target_transform` and `target_bounds`.

    The second, if there is one, takes the logs that "auto" allows. `varying` is Y with NaN for
    the constant outputs, which no map sees.
    """

    def for_each(given: Any, argument: str, read: Callable[[Any, int], Any]) -> list[Any]:
        names = output_names(target, Y.shape[1])
        entries, results = by_position(given, names, argument), []
        for output, name in enumerate(names):
            with _naming(name):
                results.append(read(entries.get(output), output))
        return results

    bounds: Any
    if isinstance(target_bounds, Mapping):
        bounds = for_each(target_bounds, "target_bounds", lambda x, j: read_bounds(x, Y[:, [j]]))
    else:
        bounds = read_bounds(target_bounds, Y)
    varying = Transform(bounds=bounds).within_bounds(varying)

    if isinstance(choice, Mapping):
        own = for_each(choice, "target_transform", lambda x, j: _kinds(x, varying[:, [j]]))
        first, last = [kinds[0] for kinds in own], [kinds[-1] for kinds in own]
        tried = [first] if first == last else [first, last]
    else:
        tried = _kinds(choice, varying)
    return [Transform(kind, bounds) for kind in tried]


def _kinds(choice: Any, Y: Array) -> list[Any]:
    """Return the one or two kinds of map that a choice stands for, on some outputs."""
    if hasattr(choice, "fit") and hasattr(choice, "inverse_transform"):
        return [_fitted(choice, Y)]
    options = [*NAMED_MAPS, "auto"]
    check_option(choice, "target_transform", options, also="a scikit-learn transformer")
    if choice != "auto":
        return [choice]
    return [None] if (Y <= 0).any() else [None, "log"]


def _fitted(transformer: Any, Y: Array) -> Any:
    """Return a clone of the user's transformer fitted to all cells of Y; None if there are none."""
    values = Y[~np.isnan(Y)]
    if len(values) == 0:
        return None
    try:
        with np.errstate(all="ignore"):  # `check` names the rows that give infinity or NaN
            return clone(transformer).fit(values[:, None])
    except ValueError as error:
        raise ValueError(
            f"target_transform={transformer!r} cannot be fitted to y, which runs from "
            f"{values.min():.4g} to {values.max():.4g}. Shift y, or use another transform. "
            f"It said: {error}"
        ) from error
