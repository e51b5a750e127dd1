"""Docstring paragraphs for the arguments and attributes that estimators share."""

import re
from typing import TypeVar

T = TypeVar("T")

_PARAGRAPHS = {
    "several_outputs": """\
Several outputs each have their own trend and variance, and a run may lack some of them (NaN).
Under the default inference, one that differs from the rest also has its own theta. Attributes
with no axis of outputs, such as ``theta_`` and ``nugget_``, then describe the largest group of
outputs, or of equal ones the first; `summary` lists the groups.""",
    "kernel": """\
kernel : str, default="auto"
    One of "auto", "gaussian", "matern52", "matern32", "exponential" and
    "power_exponential". With ``s = sum(theta * d**2)``, the Gaussian kernel is ``exp(-s)``
    and the Matérn kernels take the distance ``sqrt(s)``. The last two are
    ``exp(-sum(theta * abs(d)**power))``, with power 1 or `power`. "auto" takes the
    likelier of Gaussian and Matérn 5/2; for numbers it weighs rougher kernels against that.
power : float, default=1.9
    The exponent of "power_exponential", in (0, 2].
inference : {"posterior", "ml", "reml", "cv"}, default="posterior"
    "posterior" adds a weak prior, bends the inputs, may add a sum of one-input processes, and
    calibrates the intervals. For scalar outputs it also counts the uncertainty in theta, and
    may put inputs that span decades on a log scale. `Kriging`, `BlindKriging` and `SCADKriging`
    then learn a warp of an output that has little or no noise and a theta of its own. The others
    plug in one estimate: the paper's maximum likelihood, restricted likelihood, or least held-out
    error.
theta : float or array-like of shape (n_features,), default=None
    Fixed correlation parameters, for inputs scaled to [0, 1]. Needs a named kernel.
theta_bounds : array-like of shape (2,) or (n_features, 2), default=None
    Bounds on theta. By default the upper one follows the spacing of the runs.
nugget : {"auto", "estimate", "varying"} or float, default="auto"
    The variance of a run's own deviation, relative to ``sigma2_``. "auto" interpolates
    unless the data show noise or conflicting repeats. "varying" lets the noise change with the
    inputs, in `Kriging`, `BlindKriging`, `SCADKriging` and `InSituEmulator` only; there "auto"
    picks it if the residuals or replicates show it, and it scores better on held-out runs.""",
    "inputs": """\
categorical_features : "from_dtype" or array-like, default="from_dtype"
    The columns that hold labels, as names, positions or a mask. "from_dtype" takes the
    text, category and bool columns.
nested_features : array-like, default=None
    The columns in which NaN means "does not apply to this run".
periodic_features : dict, default=None
    The period of each column that comes round again, by name or position, such as
    ``{"angle": 360}``. It is in the units that the estimator sees, or a duration for times.
target_transform : None, "log", "log1p", "sqrt", "logit", "auto", transformer or dict, default=None
    A monotone map under which y is modelled. `predict` is then the median, and everything
    returned is in the units of y. "logit" is of y's place between `target_bounds`, by default
    0 and 1. "auto" chooses between None and "log" by held-out error. For separate outputs,
    a dict gives each its own, by name or position; those left out have none.
target_bounds : (low, high) or dict, default=None
    Limits that y cannot pass, in its own units; either may be None. Runs may lie on them.
    Predictions, intervals and draws stay inside, and the std is that of such draws. For separate
    outputs, a dict gives each its own pair.""",
    "fidelity": """\
fidelity_feature : str or int, default=None
    The column of X that holds each run's level, such as its mesh. Greater is better, and an
    ordered categorical goes by its order. Cheap runs then help to predict the better ones.
    `predict` answers each row at its own level; `score` and ``loo_rmse_`` speak of the best.
    With over 5 levels, or under 3 settings at one, the column is an input like any other.""",
    "fidelity_levels": """\
fidelity_levels_ : list or None
    The runs' levels, the cheapest first; None without `fidelity_feature`. If each has a model of
    its own, the attributes below describe that of the cheapest.""",
    "cv": """\
cv : int, splitter or iterable of splits, default=None
    The folds for all that is chosen or sized by held-out error: theta under
    ``inference="cv"``, trend terms, the transform, the weights of models and the size of the
    std. None leaves out each run with its repeats and close neighbours, and on a grid whole
    levels. A number means `KFold`, or `GroupKFold` if `fit` is given groups.""",
    "outliers": """\
outliers : {"warn", "downweight", "ignore"}, default="warn"
    What to do with runs that the others contradict, such as one that did not converge. "warn"
    names them, and fits them like any other. "downweight" gives them no weight, and no warning.
    "ignore" does not look, which saves a second fit now and then.""",
    "solver": """\
solver : {"auto", "exact", "local"}, default="auto"
    "exact" takes up to 20,000 runs, in a time that grows as their cube. "local" takes up to
    2,000,000, in a time in proportion: it searches on 2000 settings, fits a global model to
    all, and kriges what that leaves from each new row's nearest runs. "auto" is exact up to
    4000 distinct settings.""",
    "solver_used": """\
solver_ : {"exact", "local"}
    The solver that ran.""",
    "suspect_runs": """\
suspect_runs_ : ndarray of shape (n_suspect,)
    The row numbers of those runs, from 0. They stay in ``X_train_`` and ``y_train_``.""",
    "restarts": """\
n_restarts : int or "auto", default="auto"
    Searches from random starts, beyond the first.""",
    "running": """\
n_jobs : int, default=None
    The number of joblib workers. Results do not depend on it.
random_state : int, RandomState or Generator, default=None
    Seeds the fit. None acts as 0, so that two fits agree.
verbose : int, default=0
    Whether to show the progress of a fit. What `n_jobs` shares out counts as each part ends.""",
    "attributes": """\
kernel_ : str
    The kernel of the reported model: under "posterior", the most probable or the heaviest.
theta_ : ndarray of shape (n_features,)
    The correlation parameters, after any bend or log scale; 0 for a constant column.
length_scale_ : ndarray of shape (n_features,)
    The change in each input, in its own units, that makes ``s`` equal to 1. With an additive
    part, it is that of a plain kernel which falls as fast at first as the whole one does.
warp_ : ndarray of shape (n_features,)
    How each input is bent, with any log scale counted in: above 0 the output changes faster
    at its low end.
sigma2_ : float or ndarray of shape (n_outputs,)
    The process variance, with any additive part. It is on the transformed scale, and after
    the output's warp if `summary` shows one.
nugget_ : float
    The nugget; a new run's own variance is ``nugget_ * sigma2_`` plus the mean known noise.
    Where the noise varies, that is its mean over the runs. Under an output warp it is the
    variance on the warped scale. Of several models, it is their average.
trend_terms_ : list of str
    The names of the trend's terms.
trend_coef_ : ndarray of shape (n_terms,) or (n_terms, n_outputs)
    Their coefficients, on the transformed scale.
log_likelihood_ : float
    The log likelihood of the transformed outputs under the reported model. It counts the
    slopes of any output warp, so fits with and without one compare.
loo_rmse_ : float
    The root mean square leave-one-run-out error, in the units of y.
target_transform_ : None, str, transformer or dict
    The transform in use; for a dict, each output's.
target_name_ : str or None
    The name of y, if it was a named Series.
categories_ : list of length n_features
    Each column's labels, or None for a numeric column.
X_train_, y_train_ : ndarray
    Copies of the runs.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had names.""",
    "t": """\
t : array-like of shape (n_points,), default=None
    The grid of y's columns, in any order: numbers, dates or durations. None takes a table's
    column labels if they are such, and else 0, 1, 2, ...""",
    "curve_attributes": """\
t_ : ndarray of shape (n_points,)
    The grid. Times are in seconds, or in the longer unit of a NumPy `t`; dates count from 1970.
t_theta_ : float
    The correlation parameter along t, scaled to [0, 1].
solver_ : {"kronecker", "staircase", "schur", "dense", "em"}
    The solver for whole curves, truncated ones, those with holes, those on grids of their own,
    or those with very many holes.""",
    "theta_se": """\
theta_se_ : ndarray of shape (n_features,)
    Standard errors of ``theta_``, computed when read. Under "posterior" they come from the
    average information and the prior, and else from the Fisher information. NaN where theta
    is fixed or at a bound.""",
}


def with_shared_paragraphs(cls: T) -> T:
    """Fill a docstring's ``{paragraph}`` lines."""

    def fill(match: re.Match[str]) -> str:
        indent, name = match.groups()
        return "\n".join(indent + line for line in _PARAGRAPHS[name].splitlines())

    cls.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", fill, cls.__doc__ or "")
    return cls
