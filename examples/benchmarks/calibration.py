"""Calibration: coverage over simulated truths, and speed beside emcee over scikit-learn."""

import warnings
from functools import partial

import emcee
import numpy as np
from common import cpu_timed, table, tuned_sklearn
from scipy.stats import qmc
from sklearn.decomposition import PCA

from skfkrig import FunctionalKriging, Kriging
from skfkrig._core.mcmc import effective_size
from skfkrig.analysis import calibrate
from skfkrig.design import MaxProSampler

N_TRUTHS, N_DESIGNS, LEVEL = 60, 6, 0.9
T, CONDITIONS = np.linspace(0, 1, 20), np.array([[0.15], [0.5], [0.85]])
UNKNOWN = {"x1": (0, 1), "x2": (0, 1)}


def oscillator(X):
    load, damping, stiffness = X.T[:, :, None]
    return (1 + load) * np.exp(-T * (0.5 + 2 * damping)) * np.cos((3 + 4 * stiffness + load) * T)


def two_numbers(X):
    load, a, b = X.T
    return np.c_[np.exp(1.5 * a * load) + np.sin(2.5 * b), (1 + load) * (b - a) + np.sin(4 * a * b)]


def under_conditions(simulator, settings):
    """Return (settings, conditions, outputs) values."""
    loads, rows = np.tile(CONDITIONS, (len(settings), 1)), settings.repeat(len(CONDITIONS), axis=0)
    return simulator(np.hstack([loads, rows])).reshape(len(settings), len(CONDITIONS), -1)


GRID = np.stack(np.meshgrid(*[(np.arange(300) + 0.5) / 300] * 2, indexing="ij"), -1).reshape(-1, 2)


def exact_widths(on_grid, observed, noise_std):
    """Return the intervals' widths from the simulator itself, by brute force."""
    squares = np.nansum((on_grid - observed) ** 2, axis=(1, 2)) / noise_std**2
    density = np.exp((squares.min() - squares) / 2).reshape(300, 300)
    cdfs = (np.r_[0, np.cumsum(density.sum(axis))] / density.sum() for axis in (1, 0))
    ends = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    return [np.ptp(np.interp(ends, cdf, np.linspace(0, 1, 301))) for cdf in cdfs]


def study(simulator, n_runs, noise_std, *, is_known=True, bias=0.0, discrepancy=False):
    """Return the coverage, the median width beside the simulator's, R-hat, and the alarms."""
    rng, on_grid, rows = np.random.default_rng(0), under_conditions(simulator, GRID), []
    for index in range(N_TRUTHS):
        if index % (N_TRUTHS // N_DESIGNS) == 0:
            X = MaxProSampler(3, n_runs, random_state=index).sample()
            estimator = FunctionalKriging(t=T) if simulator is oscillator else Kriging()
            model = estimator.fit(X, simulator(X))
        truth = rng.random(2)
        observed = under_conditions(simulator, truth[None])[0]
        observed += noise_std * rng.standard_normal(observed.shape)
        if simulator is oscillator:
            observed += bias * np.sin(rng.uniform(2, 6) * T + CONDITIONS + rng.uniform(0, 6.3))
            observed[rng.random(observed.shape) < 0.3] = np.nan
        options = {"noise_std": noise_std if is_known else None, "discrepancy": discrepancy}
        found = calibrate(
            model, observed, UNKNOWN, conditions=CONDITIONS, random_state=index, **options
        )
        lower, upper = np.transpose(list(found.interval(LEVEL).values()))
        widths = (upper - lower) / exact_widths(on_grid, observed, noise_std)
        is_covered = (lower <= truth) & (truth <= upper)
        rows.append([is_covered.mean(), widths.mean(), found.r_hat, not found.matches])
    covered, widths, r_hats, alarms = np.transpose(rows)
    return [covered.mean(), np.median(widths), r_hats.max(), alarms.mean()]


STUDIES = {
    "curves, 60 runs": partial(study, oscillator, 60, 0.05),
    "the same, noise estimated": partial(study, oscillator, 60, 0.05, is_known=False),
    "curves, 12 runs": partial(study, oscillator, 12, 0.02),
    "two numbers, 40 runs": partial(study, two_numbers, 40, 0.05),
    "two numbers, 10 runs": partial(study, two_numbers, 10, 0.02),
    "biased curves": partial(study, oscillator, 60, 0.02, bias=0.1),
    "the same, `discrepancy=True`": partial(
        study, oscillator, 60, 0.02, bias=0.1, discrepancy=True
    ),
}


def by_emcee(predict, observed, noise_std, bounds, n_steps=1500):
    """Return (walkers, steps, unknowns) draws. `predict` gives means and stds for many settings."""
    low, high = np.transpose(bounds)

    def log_density(settings):
        mean, std = predict(settings.clip(low, high))
        variances = std**2 + noise_std**2
        log_likelihood = -np.sum((observed - mean) ** 2 / variances + np.log(variances), axis=1) / 2
        return np.where(np.all((low <= settings) & (settings <= high), 1), log_likelihood, -np.inf)

    sampler = emcee.EnsembleSampler(32, len(low), log_density, vectorize=True)
    starts = qmc.scale(np.random.default_rng(0).random((32, len(low))), low, high)
    sampler.run_mcmc(
        emcee.State(starts, random_state=np.random.RandomState(0).get_state()), n_steps
    )
    return sampler.get_chain(discard=n_steps // 10).swapaxes(0, 1)


def speed():
    """Return the time for an effective draw over the peer's, from the fit on."""
    X = MaxProSampler(3, 60, random_state=0).sample()
    observed = under_conditions(oscillator, np.array([[0.4, 0.6]]))[0]

    def ours():
        model = FunctionalKriging(t=T).fit(X, oscillator(X))
        return calibrate(model, observed, UNKNOWN, conditions=CONDITIONS, noise_std=0.05).ess

    def peer():
        pca = PCA(4).fit(oscillator(X))
        models = [tuned_sklearn(X, scores) for scores in pca.transform(oscillator(X)).T]

        def moments(rows):
            means, stds = np.transpose([each.predict(rows, True) for each in models], (1, 2, 0))
            return np.hstack([pca.inverse_transform(means), np.sqrt(stds**2 @ pca.components_**2)])

        def predict(settings):
            both = np.split(under_conditions(moments, settings), 2, axis=2)
            return (each.reshape(len(settings), -1) for each in both)

        draws = by_emcee(predict, observed.ravel(), 0.05, list(UNKNOWN.values()))
        return min(map(effective_size, np.moveaxis(draws, -1, 0)))

    (seconds, ess), (peer_seconds, peer_ess) = cpu_timed(ours), cpu_timed(peer)
    return (seconds / ess) / (peer_seconds / peer_ess)


def measure():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        rows = [[name, *run()] for name, run in STUDIES.items()]
        ratio = speed()
    header = ["emulator", "coverage", "width / simulator's", "worst R-hat", "no match"]
    return f"""
Two unknowns are calibrated under three conditions, for {N_TRUTHS} truths drawn from the prior and \
{N_DESIGNS} designs.
The curves have 20 points, of which 30% are missing. Coverage is that of {LEVEL:.0%} intervals.
Their median width is beside that of the simulator's own posterior, by brute force and with no
discrepancy. "No match" is the share of calibrations that warn of that. The biased curves have a
sine added, of five times the noise.

{table(header, rows)}

An effective draw takes {ratio:.2f} of the CPU time of emcee, with 32 vectorised walkers, over
four tuned scikit-learn models on principal components. Both times include the fit.
"""
