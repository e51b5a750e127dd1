"""Each level of a nested design beside a free MaxPro design of its size."""

import numpy as np
from common import table

from skfkrig.design import MaxProSampler, maxpro_criterion

SEEDS = range(3)
CASES = [
    (2, (30, 15)),
    (3, (24, 20)),
    (4, (40, 8)),
    (5, (60, 20, 6)),
    (8, (80, 12)),
    (6, (300, 30)),
]


def ratios(p, counts, seed):
    """Return each level's criterion over a free design's: made at once, and cheapest first."""
    free = [MaxProSampler(p, count, random_state=seed).sample() for count in counts]
    sampler = MaxProSampler(p, dict(enumerate(counts)), fidelity_feature="level", random_state=seed)
    cheapest = np.column_stack([free[0], np.zeros(counts[0])])
    better = sampler.augment(cheapest, dict(enumerate(counts[1:], start=1)))
    return [
        [
            maxpro_criterion(X[X[:, -1] == level, :-1], p) / maxpro_criterion(alone, p)
            for level, alone in enumerate(free)
        ]
        for X in (sampler.sample(), np.vstack([cheapest, better]))
    ]


def measure():
    rows = []
    for p, counts in CASES:
        means = np.mean([ratios(p, counts, seed) for seed in SEEDS], axis=0)
        cells = [", ".join(f"{ratio:.2f}" for ratio in each) for each in means]
        rows.append([str(p), ", ".join(map(str, counts)), *cells])
    header = ["inputs", "runs, cheapest first", "`sample`", "`augment`, after the cheapest runs"]
    return f"""
The MaxPro criterion of each level over that of a free design of its size, as a mean of
{len(SEEDS)} seeds. Lower is better, and 1 means that nesting costs nothing.

{table(header, rows)}
"""
