"""From the members' standardised outputs back to the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from .._core.linalg import Array
from .._families.changed_outputs import units_at
from .._families.member import Moments
from .._inputs.prepared.transforms import Transform
from .fit import Fit

# A fit never changes, so its scaling is worked out once, and forgotten with it.
_OF_FIT: WeakKeyDictionary[Fit, "OutputScaling"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OutputScaling:
    """The scaling of each output or, for curves, of each of some points in t."""

    transform: Transform
    t: Array | None  # None where the outputs are modelled as independent
    centre: Array
    scale: Array
    inflation: Array  # the factor on the std, among the runs
    log_growth: Array  # of that factor, at remote inputs; one number if all are alike
    centre_variance: Array  # above 0 where the centre is interpolated from other points
    modelled_share: Array  # 1 where the model predicts, and 0 where all runs agree; NaN if masked
    constant_part: Array  # the value on which they agree, times the rest of the share
    floor: float | Array | None = None  # these three are as in `Inflation`
    noise_factor: Array | float = 1.0
    white_noise: Array | float = 0.0

    @classmethod
    def of(cls, fit: Fit, t: Array | None = None) -> "OutputScaling":
        """Return the scaling of a fit; for curves at the points t, by default the grid."""
        if t is not None:
            return cls._at(fit, t)
        scaling = _OF_FIT.get(fit)
        if scaling is None:
            own = fit.runs.target.positions(fit.training.n_outputs)
            scaling = _OF_FIT[fit] = replace(cls._at(fit, own), t=fit.runs.t)
        return scaling

    @classmethod
    def _at(cls, fit: Fit, t: Array) -> "OutputScaling":
        training, inflation, target = fit.training, fit.inflation, fit.runs.target
        from_modelled = partial(target.values_at, t, among=training.is_modelled)
        from_seen = partial(target.values_at, t, among=training.is_seen)
        units, centre_variance = target.units_at(t, training.standardisation, training.is_modelled)
        if fit.ensemble.ending() is not None:  # its centre is only taken off, to be put back here
            units = units_at(training, replace(training.inputs, t=t))
            centre_variance = np.zeros(len(t))

        growth = from_modelled(inflation.at_remote_inputs)
        if (growth == growth[:1]).all():  # which saves an exponential in each cell of each row
            growth = growth[:1]

        is_constant = training.is_constant
        if training.transform.kind is None:  # a log has no zero
            is_constant = is_constant & ~fit.ensemble.unpinned()
        constant_values = np.where(is_constant, training.constant_values, 0.0)
        constant_share = np.where(target.is_predicted(training.is_seen), is_constant, np.nan)
        trust = target.trust_in_constants(t) if training.varies else 1.0

        noise_factor: Array | float = 1.0
        white_noise: Array | float = 0.0
        if inflation.noise_factor is not None and inflation.white_noise is not None:
            noise_factor = from_modelled(inflation.noise_factor)
            white_noise = from_modelled(inflation.white_noise)
        return cls(
            transform=training.transform,
            t=t,
            centre=units.centre,
            scale=units.scale,
            inflation=from_modelled(inflation.near),
            log_growth=np.log(growth),
            centre_variance=centre_variance + from_modelled(training.filling_variance),
            modelled_share=1 - trust * from_seen(constant_share),
            constant_part=trust * from_seen(constant_values),
            floor=inflation.floor,
            noise_factor=noise_factor,
            white_noise=white_noise,
        )

    def in_cells(self, cells: slice) -> "OutputScaling":
        """Return the scaling of some cells of a field. Its t stays whole, as a query's does."""
        return replace(
            self,
            centre=self.centre[cells],
            scale=self.scale[cells],
            inflation=self.inflation[cells],
            centre_variance=self.centre_variance[cells],
            modelled_share=self.modelled_share[cells],
            constant_part=self.constant_part[cells],
        )

    @property
    def n_outputs(self) -> int:
        """The number of outputs, or of points in t."""
        return len(self.scale)

    @cached_property
    def _variance_factor(self) -> Array:
        return (self.scale * self.inflation) ** 2

    @cached_property
    def _is_all_modelled(self) -> bool:
        return bool((self.modelled_share == 1).all() and not self.constant_part.any())

    def transformed_mean(self, standardised: Array) -> Array:
        """Return a mean on the scale of the target transform."""
        return standardised * self.scale + self.centre

    def transformed_variance(self, standardised: Array) -> Array:
        """Return an inflated variance on the scale of the target transform."""
        return standardised * self._variance_factor + self.centre_variance

    def inflated_noise(self, standardised: Array) -> Array:
        """Return the standardised variance of a new run's noise, given the members' own."""
        return standardised * self.noise_factor + self.white_noise

    def inflated_held_out(self, variances: Array, noise: Array) -> Array:
        """Return the standardised variances of held-out runs. Their noise is not widened."""
        noise = np.minimum(noise, variances)
        return self.inflated_noise(noise) + (variances - noise) * self.inflation**2

    def _floored(self, values: Array) -> Array:
        return values if self.floor is None else np.maximum(values, self.floor)

    def slope(self, transformed: Array) -> Array:
        """Return the derivative of `user_values` in a standardised mean."""
        slope = self.transform.slope(transformed, self.scale) * self.scale * self.modelled_share
        return slope if self.floor is None else np.where(transformed < self.floor, 0.0, slope)

    def user_values(self, transformed: Array) -> Array:
        """Undo the transform, and put back the values on which all runs agree."""
        values = self.transform.inverse(self._floored(transformed))
        if self._is_all_modelled:
            return values
        return self._blended(values)

    def user_std(self, transformed: Moments) -> Array:
        """Return the std in the user's units."""
        return self.transform.std(*transformed) * self.modelled_share

    def user_limits(self, transformed: Moments, n_stds: float) -> tuple[Array, Array]:
        """Return the limits that lie `n_stds` either side on the transformed scale."""
        half_width = n_stds * np.sqrt(transformed.variance)
        lower, upper = self.transform.interval(transformed.mean, half_width)
        if self.floor is not None:
            lower, upper = np.maximum(lower, np.minimum(self.floor, 0.0)), self._floored(upper)
        return self._with_constants(lower), self._with_constants(upper)

    def _with_constants(self, limit: Array) -> Array:
        if self._is_all_modelled:
            return limit
        finite = np.where(self.modelled_share > 0, limit, 0)  # infinity times 0 would be NaN
        return self._blended(finite)

    def _blended(self, values: Array) -> Array:
        blend = values * self.modelled_share
        blend += self.constant_part
        return self.transform.within_bounds(blend)  # which rounding could pass
