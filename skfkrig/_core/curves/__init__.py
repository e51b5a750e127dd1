"""Kriging of curves: a correlation over the inputs times one along t.

- `time_kernel`: the correlation along t.
- `gaps`, `pattern`: curves in the solvers' order, and the solver that their gaps call for.
- `solver`, `monotone`, `monotone_solver`, `cells`, `em_filling`: the base, and the solvers.
- `losses`, `search`, `em_search`, `first_stage`: the likelihoods, and the searches of them.
- `profile_posterior`: the density that the Bayesian model samples.
- `spread`, `white_noise`: the curves' spread at each point, and noise that is independent in t.
"""
