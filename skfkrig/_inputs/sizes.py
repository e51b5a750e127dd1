"""The largest draws, covariances and tables, refused before their memory is taken.

docs/limits.md lists them.
"""

from typing import Any

from .checks import check_count

MOST_INPUTS = 5000  # a search holds several matrices of parameters by parameters: 7 GB at this size
MOST_BLIND_INPUTS = 2000  # each pair of them gives four candidates
MOST_QUADRATIC_INPUTS = 500  # they give 125,000 terms, each a column over the runs
MOST_JOINT = 20_000  # rows, or points, whose covariance is factorised: 3.2 GB a copy
MOST_NUMBERS = MOST_JOINT**2  # in joint draws, or in covariances among rows
MOST_ALONG_T = 2**28  # numbers in covariances along t, which need more working copies
MOST_SAMPLES = 10**8  # of an analysis or a chain, each of which holds a row of inputs


def refuse_many_inputs(n_inputs: int, most: int, owner: str) -> None:
    """Refuse more columns of X than an estimator can search over."""
    if n_inputs > most:
        raise ValueError(
            f"{owner} is limited to {most} inputs, and X has {n_inputs} columns. Drop those that "
            "cannot matter, or put a PCA before it in a Pipeline. If the rows are the inputs, "
            "transpose X."
        )


def refuse_many_rows(n_rows: int) -> None:
    """Refuse more rows than a matrix of rows by rows can have."""
    if n_rows > MOST_JOINT:
        raise ValueError(
            "return_cov and sample_y need the full covariance among the rows, so they take at "
            f"most {MOST_JOINT} rows, and X has {n_rows}. Use return_std or predict_interval, or "
            "ask for fewer rows at a time."
        )


def refuse_covariances_among_rows(n_rows: int, n_outputs: int) -> None:
    """Refuse a matrix of rows by rows for each output, if those are too large."""
    refuse_many_rows(n_rows)
    if n_outputs * n_rows**2 > MOST_NUMBERS:
        raise ValueError(
            f"The covariances among {n_rows} rows are too large for {n_outputs} outputs: "
            f"return_cov gives at most {MOST_NUMBERS} numbers. Use return_std, or ask for fewer "
            "rows at a time."
        )


def refuse_covariances_along_t(n_rows: int, n_points: int, noun: str = "points") -> None:
    """Refuse a matrix of points by points for each row, if those are too large."""
    if n_rows * n_points**2 > MOST_ALONG_T:
        raise ValueError(
            f"The covariance among {n_points} {noun} is too large for {n_rows} rows: return_cov "
            f"gives at most {MOST_ALONG_T} numbers. Use return_std or sample_y, or ask for fewer "
            "rows or points at a time."
        )


def refuse_many_draws(n_samples: int, n_values: int) -> None:
    """Refuse so many joint draws, of so many values each, if they are too large."""
    if n_samples * n_values > MOST_NUMBERS:
        raise ValueError(
            f"n_samples={n_samples} draws of {n_values} values each are too many: at most "
            f"{MOST_NUMBERS} numbers are drawn at once. Ask for fewer, in several calls with "
            "different seeds."
        )


def check_samples(value: Any, name: str, least: int = 1, n_inputs: int = 1) -> int:
    """Return the size of an analysis's random sample of so many inputs, or of a chain."""
    count = check_count(value, name, least)
    if count > MOST_SAMPLES:
        raise ValueError(
            f"{name} is limited to {MOST_SAMPLES}; got {count}. For a smaller sampling error, "
            "average several calls with different seeds."
        )
    refuse_many_draws(count, n_inputs)
    return count
