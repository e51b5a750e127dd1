"""Likelihoods and predictions of separate outputs, at fixed covariance parameters.

- `gls`, `held_out_loss`, `loss`: the losses that a search minimises, with their derivatives.
- `sketches`: a few vectors that stand for all the outputs' residuals.
- `dense`, `linearised`: universal kriging, without and with the parameters' uncertainty.
- `held_out`: left-out runs in closed form.
- `new_sites`, `noise`: where a solver is asked to predict, and the noise of new runs there.
"""
