"""MaxPro designs beside SciPy's optimised Latin hypercubes."""

import numpy as np
from common import peak_bytes, table, timed
from scipy.stats import qmc

from skfkrig.design import MaxProSampler, maxpro_criterion


def ours(n, p, seed, **options):
    return MaxProSampler(p, n, random_state=seed, **options).sample()


def scipys(n, p, seed):
    return qmc.LatinHypercube(p, scramble=False, optimization="random-cd", rng=seed).random(n)


def medians(build, n, p, **options):
    """Return the median seconds and the median criterion."""
    found = [
        timed(lambda s=s: build(n, p, s, **options), repeats=1) for s in range(9 if n <= 100 else 1)
    ]
    return np.median([(seconds, maxpro_criterion(U)) for seconds, U in found], axis=0)


def measure():
    rows = []
    for n, p in [(30, 3), (50, 5), (100, 10), (500, 20), (1000, 50)]:
        (seconds, lhd), (peer_seconds, peer) = medians(ours, n, p), medians(scipys, n, p)
        more = medians(ours, n, p, effort=4)[1] if n <= 500 else ""
        rows.append(
            [
                f"{n} x {p}",
                lhd,
                medians(ours, n, p, kind="continuous")[1],
                more,
                peer,
                seconds / peer_seconds,
            ]
        )
    pools = (np.random.default_rng(0).random((size, 8)) for size in (10_000, 100_000))
    small, large = (
        peak_bytes(lambda X=X: MaxProSampler(n_samples=500).fit(X)) / 1e6 for X in pools
    )
    header = [
        "runs x inputs",
        "Latin hypercube",
        "continuous",
        "`effort=4`",
        "SciPy",
        "time / SciPy",
    ]
    return f"""
The MaxPro criterion, where lower is better, as a median of 9 seeds up to 100 runs and for one seed
beyond. SciPy is `LatinHypercube(optimization="random-cd")`, which minimises discrepancy and not
this criterion. The time is that of the Latin hypercube.

{table(header, rows)}

Choosing 500 rows of 8 inputs peaks at {small:.1f} MB among 10,000 and {large:.1f} MB among 100,000.
"""
