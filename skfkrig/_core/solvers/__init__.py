"""Likelihoods and predictions at fixed covariance parameters, for each pattern of data."""
