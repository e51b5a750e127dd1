"""Step 5, report: what a fit tells the user.

- `attributes`: the fitted attributes that all estimators have, in the user's units.
- `summary`: the text of `summary()`.
- `flattery`: the designs on which the leave-one-out error is far too small.
- `slopes`: what became of the user's gradients.
- `fit_warnings`: the reasons not to trust a fit, of which the gravest becomes its one warning.
"""
