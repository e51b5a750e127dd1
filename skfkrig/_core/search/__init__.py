"""Finding the covariance parameters: the objective, its priors, optimisers, starts and MCMC."""
