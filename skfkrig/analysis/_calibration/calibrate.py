"""Matching a simulator's unknown inputs to measurements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.mcmc import effective_size, r_hat
from ..._core.progress import shows_progress
from ..._estimators.base.ended_readout import Ends
from ..._estimators.base.readout import Readout
from ..._inputs.checks import check_number, generator, listed, warn
from ..._inputs.printing import Column, Printout, Section, Tabular, spelled, spelled_range
from ..._inputs.sizes import check_samples
from ..._inputs.tables.times import as_times
from .._cautions import report_extrapolation, warn_if_far_from_runs
from .._emulator import EmulatorOnSpace
from .._printing import outside_facts
from .._sampler import Sampler
from .checks import matches, unidentified
from .ended_likelihood import EndedLikelihood
from .likelihood import MeasurementLikelihood
from .measurements import Measurements
from .reality import Reality, reality_of

_LEAST_DRAWS = 400  # fewer leave the chains too short to compare
_N_PREDICTIVE_DRAWS = 256  # a mean of so many errs by a sixteenth of the posterior's std
_WORST_R_HAT = 1.05
_LEAST_SPARE_VALUES = 2  # beyond the unknown inputs, to estimate the noise from
_CHECK_THE_ENDS = (
    " Check the ends too: a curve needs NaN after its event, and a record that stops before its "
    "event needs ends='cut'."
)


@dataclass(frozen=True, eq=False, repr=False)
class CalibratedInputs(Tabular):
    """What measurements say of a simulator's unknown inputs.

    It may be given wherever distributions are asked for, and then stands for
    `skfkrig.design.Correlated.from_samples` of its `samples`.

    Attributes
    ----------
    samples : dict of ndarray of shape (n_draws,)
        Draws from the posterior, by name.
    setting : dict
        The likeliest of them.
    r_hat : float
        The worst of the inputs' R-hats. Near 1, the chains agree.
    ess : float
        The least of their effective numbers of draws.
    matches : bool
        Whether that setting fits the measurements, within the errors that were allowed for.
    unidentified : list of str
        The inputs that the measurements do not fix, alone or apart from others.
    noise_std : float, ndarray of shape (n_outputs,), or None
        The posterior median of the noise's std, if it was estimated.
    discrepancy_std : float, ndarray of shape (n_outputs,), or None
        That of the discrepancy's, if there is one.
    outside : list of str
        The inputs whose setting lies outside the range of the runs.
    observed : ndarray of shape (n_conditions,) or (n_conditions, n_points)
        The measurements, laid out like `predict`'s answer, with NaN where there are none.
    observed_std : ndarray of the same shape
        The std of each one's noise, as given or as estimated.
    conditions : dict of ndarray of shape (n_conditions,)
        The other inputs, by name.
    t : ndarray of shape (n_points,), or None
        Where curves were measured. For a field, its cells' coordinates along a last axis.
    output_names : list of str
        The names of separate outputs. Curves and fields have none.
    ends : list of {"event", "cut"}, or None
        Whether each measured curve was taken to have ended, or only to have lasted so far. It is
        None unless the model's curves end at an event.
    """

    samples: dict[str, Array]
    setting: dict[str, Any]
    r_hat: float
    ess: float
    matches: bool
    unidentified: list[str]
    noise_std: Any
    discrepancy_std: Any
    outside: list[str]
    observed: Array
    observed_std: Array
    conditions: dict[str, Array]
    t: Array | None
    output_names: list[str]
    _reality: Reality
    ends: list[str] | None = None

    @property
    def fitted_ends(self) -> Ends | None:
        """The law behind `predict_end()`, which the plots draw; None if there are no ends."""
        return self._reality.ends(None)

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return each input's central interval of probability `level`, by name."""
        level = check_number(level, "level", 0, 1, open_ended=True)
        ends = [(1 - level) / 2, (1 + level) / 2]
        quantiles = {name: np.quantile(draws, ends) for name, draws in self.samples.items()}
        return {name: (float(low), float(high)) for name, (low, high) in quantiles.items()}

    def predict(self, conditions: Any = None, return_std: bool = False, *, t: Any = None) -> Any:
        """Predict the real system: the emulator and any discrepancy, averaged over the posterior.

        Parameters
        ----------
        conditions : dict or array-like of shape (n_conditions, n_other_inputs), default=None
            As for `calibrate`; by default those of the measurements.
        return_std : bool, default=False
            Whether to return the std too. It leaves out the noise of a measurement, and includes
            any noise of the simulator's runs.
        t : array-like of shape (n_points,), default=None
            The points of a curve or a field; by default those of `observed`.

        Returns
        -------
        mean : ndarray of shape (n_conditions,) or (n_conditions, n_points)
            The prediction. A field has its own axes.
        std : ndarray of the same shape
            Only if `return_std` is true.
        """
        mean, std = self._reality.moments(conditions, t)
        return (mean, std) if return_std else mean

    def predict_end(self, conditions: Any = None, return_std: bool = False) -> Any:
        """Predict where the real system's curves end. After that, `predict` holds its last value.

        Parameters
        ----------
        conditions : dict or array-like of shape (n_conditions, n_other_inputs), default=None
            As for `calibrate`; by default those of the measurements.
        return_std : bool, default=False
            Whether to return the std too.

        Returns
        -------
        end : ndarray of shape (n_conditions,)
            The median end, in the units of the model's `predict_end`.
        std : ndarray of shape (n_conditions,)
            Only if `return_std` is true.
        """
        ends = self._reality.ends(conditions)
        if ends is None:
            raise ValueError(
                "The model's curves do not end at an event, so there is no end to predict. If they "
                "do, fit a FunctionalKriging with ends='event'."
            )
        return (ends.at(), ends.std) if return_std else ends.at()

    def _columns(self) -> list[Column]:
        names, draws = list(self.samples), self.samples.values()
        lower, upper = np.transpose(list(self.interval(0.95).values()))
        return [
            ("input", names),
            ("setting", [self.setting[name] for name in names]),
            ("mean", np.array([each.mean() for each in draws])),
            ("std", np.array([each.std() for each in draws])),
            ("2.5%", lower),
            ("97.5%", upper),
        ]

    def _printout(self) -> Printout:
        facts = [
            ("matches", spelled(self.matches)),
            ("r_hat", spelled(self.r_hat)),
            ("ess", f"{self.ess:.0f}"),
        ]
        for name, std in [("noise_std", self.noise_std), ("discrepancy_std", self.discrepancy_std)]:
            if std is not None:
                facts.append((name, spelled_range(std)))
        if self.unidentified:
            facts.append(("unidentified", listed(self.unidentified)))
        sections = [Section(facts + outside_facts(self.outside)), Section.of(self._columns())]
        return Printout("CalibratedInputs: the posterior", sections)


@shows_progress
def calibrate(
    model: Any,
    observed: Any,
    unknown: Any,
    *,
    conditions: Any = None,
    t: Any = None,
    noise_std: Any = None,
    ends: Any = "auto",
    discrepancy: bool = False,
    n_samples: int = 4000,
    X: Any = None,
    random_state: Any = 0,
    verbose: int = 0,
) -> CalibratedInputs:
    """Find the values of unknown inputs at which the simulator matches measurements.

    The posterior counts the emulator's own error, which is correlated along t and across the
    conditions. Warnings say if no setting matches, and if an input is not identified.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator.
    observed : array-like of shape (n_conditions,) or (n_conditions, n_points), or dict
        The measurements, laid out like y or like one row of it, with NaN where there are none.
        A dict or a table may hold some outputs by name. A header of numbers gives `t`.
    unknown : dict, Correlated, DataFrame or sequence of names
        Each unknown input's range ``(low, high)`` or its prior, a scipy.stats distribution. Names
        alone take the runs' ranges. `skfkrig.design.Correlated` gives a joint prior, and so does a
        table of samples, or an earlier result.
    conditions : dict or array-like of shape (n_conditions, n_other_inputs), default=None
        The other inputs: a row for each row of `observed`, or one for all. A level of fidelity
        that is left out is the best.
    t : array-like of shape (n_points,), default=None
        Where curves were measured, if not on the model's grid. For a field, a row of coordinates
        for each point.
    noise_std : float, dict or array-like, default=None
        The std of the measurements' independent errors: one number, one for each point or output,
        a column with one for each condition, or one for each value. None estimates it.
    ends : {"auto", "event", "cut"} or a sequence of them, default="auto"
        What it means that a measured curve stops, if the model's `ends_` is "event"; one for all
        the rows, or one for each. Under "event" it ended within a step of its last value. Under
        "cut" only its record stops, so it lasted at least that long. "auto" reads `observed` as y
        is read: a row that closes with NaN has ended, and one that reaches the last point has not.
        But a row that stops far from a value at which all the runs end is cut, with a warning.
    discrepancy : bool, default=False
        Whether reality may differ from the simulator by a smooth function of the conditions and of
        t (Kennedy and O'Hagan, 2001). That widens the intervals.
    n_samples : int, default=4000
        The least number of draws. More are made if the chains disagree.
    X, random_state
        As for `main_effects`.
    verbose : int, default=0
        Whether to show progress.

    Returns
    -------
    result : CalibratedInputs
        The posterior, which can also predict the real system.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import calibrate
    >>> X = np.random.default_rng(0).random((15, 2))
    >>> model = Kriging().fit(X, np.exp(X[:, 0] * X[:, 1]))
    >>> conditions, observed = {"x0": [0.5, 0.9]}, np.exp([0.5 * 0.6, 0.9 * 0.6])
    >>> found = calibrate(model, observed, {"x1": (0, 1)}, conditions=conditions, noise_std=0.02)
    >>> np.round(found.interval(0.9)["x1"], 1)
    array([0.6, 0.6])
    """
    emulator, positions = _with_priors(EmulatorOnSpace.of(model, space=None, X=X), unknown)
    if not isinstance(discrepancy, bool | np.bool_):
        raise TypeError(f"discrepancy must be True or False; got {discrepancy!r}.")
    n_samples = check_samples(n_samples, "n_samples", _LEAST_DRAWS, emulator.n_inputs)
    rng = generator(random_state)
    measurements = Measurements.read(emulator, positions, observed, conditions, t, noise_std, ends)
    measured = measurements.without_idle_points()
    measured_ends = measurements.measured_ends
    likelihood_class = MeasurementLikelihood if measured_ends is None else EndedLikelihood
    likelihood = likelihood_class.of(emulator, positions, measured, bool(discrepancy), rng)

    chains, log_targets = Sampler(likelihood.prior, likelihood, rng).chains(n_samples)
    rows = np.concatenate(chains)
    best = likelihood.likeliest(rows, log_targets.ravel())
    U = likelihood.unit_rows(rows)
    columns = emulator.factors.from_unit(U)
    names = [emulator.names[index] for index in positions]
    by_chain = [U[:, index].reshape(chains.shape[:2]) for index in positions]
    prior_U = likelihood.unit_rows(likelihood.prior.draws(len(rows), rng))
    is_unidentified = unidentified(U[:, positions], prior_U[:, positions])

    at_best = list(measurements.conditions)
    for index in positions:
        at_best[index] = np.full(len(at_best[index]), columns[index][best])
    warn_if_far_from_runs(emulator, at_best, "the likeliest setting", "unknown")

    noise, discrepancy_std = _median_stds(likelihood, rows)
    layout = (len(measurements.observed), *measurements.readout.shape)
    stds = noise if measurements.noise_std is None else measurements.noise_std
    t = _measured_points(measurements.readout)
    result = CalibratedInputs(
        samples={name: columns[index] for name, index in zip(names, positions, strict=True)},
        setting=emulator.setting(U[best], positions),
        r_hat=max(map(r_hat, by_chain)),
        ess=min(map(effective_size, by_chain)),
        matches=matches(likelihood, rows[best], rng),
        unidentified=[name for name, flag in zip(names, is_unidentified, strict=True) if flag],
        noise_std=noise,
        discrepancy_std=discrepancy_std,
        outside=report_extrapolation(emulator, U[[best]], positions, "The likeliest setting"),
        observed=measurements.observed.reshape(layout).copy(),
        observed_std=np.where(measurements.is_measured, stds, np.nan).reshape(layout),
        conditions=_named_conditions(emulator, measurements, positions),
        t=t,
        output_names=emulator.outputs.names if t is None else [],
        _reality=reality_of(likelihood, measurements, rows[:: len(rows) // _N_PREDICTIVE_DRAWS]),
        ends=None if measured_ends is None else measured_ends.kinds,
    )
    for message in _warnings(result, likelihood):
        warn(UserWarning(message))
    return result


def _with_priors(emulator: EmulatorOnSpace, unknown: Any) -> tuple[EmulatorOnSpace, list[int]]:
    """Return the emulator whose factors are the priors, and the unknown inputs' positions."""
    emulator, positions = emulator.varying(unknown, "unknown")
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"unknown must name one input at least, each once; got {unknown!r}.")
    if emulator.levels is not None and emulator.levels.position in positions:
        raise ValueError(
            f"unknown has {emulator.levels.name!r}, which is the level of fidelity. Leave it out "
            "to match the best level, or put another level in conditions."
        )
    for index in positions:
        factor, of_runs = emulator.factors.items[index], emulator.run_factors.items[index]
        is_constant = of_runs.levels is None and of_runs.low == of_runs.high
        if factor.is_label or factor.optional or factor.clock is not None or is_constant:
            raise ValueError(
                f"unknown has {factor.name!r}, but an unknown input must be a number that every "
                "run has and the runs vary, with a range or a prior. Put it in conditions."
            )
    return emulator, positions


def _named_conditions(
    emulator: EmulatorOnSpace, measurements: Measurements, unknown: list[int]
) -> dict[str, Array]:
    """Return the columns of the other inputs, as the user would give them."""
    columns = emulator.run_factors.table(measurements.conditions).columns
    others = emulator.positions_except(unknown)
    return {emulator.names[index]: np.array(columns[index]) for index in others}


def _measured_points(readout: Readout) -> Array | None:
    """Return a curve's points or a field's coordinates, and None for separate outputs."""
    coordinates, grid = readout.coordinates.copy(), readout.target.grid
    if coordinates.shape[1] > 1:
        return coordinates.reshape(*readout.shape, -1)
    return None if grid is None else as_times(coordinates[:, 0], grid.clock)


def _median_stds(likelihood: MeasurementLikelihood, rows: Array) -> tuple[Any, Any]:
    """Return the posterior medians of the stds of the noise and of the discrepancy, or None."""

    def for_users(stds: Array) -> Any:
        return float(stds[0]) if len(stds) == 1 else stds

    noise = discrepancy = None
    if likelihood.measurements.noise_std is None:
        noise = for_users(np.median(likelihood.estimated_noise(rows), axis=0))
    if likelihood.has_discrepancy:
        shares = np.linalg.norm(
            likelihood.discrepancy_shares(rows)[:, : len(likelihood.processes)], axis=1
        )
        discrepancy = for_users(np.median(shares) * likelihood.spreads)
    return noise, discrepancy


def _warnings(result: CalibratedInputs, likelihood: MeasurementLikelihood) -> list[str]:
    """List the reasons not to take a posterior at its word."""
    messages = []
    if not result.matches:
        last_resort = "" if likelihood.has_discrepancy else ", or pass discrepancy=True"
        messages.append(
            "No setting matches the measurements within the errors allowed for, so the intervals "
            "mean little. Check the units, the conditions, noise_std, the ranges in unknown and "
            f"the emulator's accuracy{last_resort}.{'' if result.ends is None else _CHECK_THE_ENDS}"
        )
    if result.unidentified:
        messages.append(
            f"The inputs {listed(result.unidentified)} are not identified: the measurements do not "
            "fix them, alone or apart from the others, so their priors set their intervals. "
            "Measure under other conditions, or hold one of them."
        )
    n_spare = len(likelihood.measurements.values) - len(result.samples)
    if result.noise_std is not None and n_spare < _LEAST_SPARE_VALUES:
        messages.append(
            "There are too few measurements to estimate their noise, so its prior sets the "
            "intervals. Pass noise_std."
        )
    if result.r_hat > _WORST_R_HAT:
        messages.append(
            f"The chains disagree, with an R-hat of {result.r_hat:.2f}. Raise n_samples, or narrow "
            "the ranges in unknown."
        )
    return messages
