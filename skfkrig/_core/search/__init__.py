"""Finding the covariance parameters. Start at `modes.find_modes`, and then read `stages`.

- `modes`: each kernel's optimum, through a subset if there are many runs; and refits.
- `stages`: the search of a posterior, with its list of retries.
- `alternatives`: the modes of rougher and plainer models, to weigh beside the likeliest.
- `noise`: whether a fit has a nugget.
- `starts`: starting points, random restarts, and the challenge to an incumbent.
- `newton`, `optimisers`: descents by damped Newton steps, and by L-BFGS.
- `settings`, `bounds`, `objective`, `penalties`: what is searched, where, and under which prior.
- `leftovers`: cheap tests of what a mode leaves unexplained.
- `plateau`: the search under a penalty on theta.
- `information`: standard errors, and the spread and weights of the modes.
- `forward`: the selection of trend terms.
"""
