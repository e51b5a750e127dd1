"""Models of curves with a correlation along t.

- `separable`, `curve_member`: the search, and the member, of a correlation in x times one in t.
- `own_mean`, `mean_function`: the same around the user's own mean.
- `bayesian`, `profile_trends`: the fully Bayesian model of profiles, and its mean structures.
"""
