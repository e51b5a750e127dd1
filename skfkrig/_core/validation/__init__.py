"""Cross-validation, and what its errors call for.

- `folds`, `merged_folds`, `structure`: which runs are left out together, given the design.
- `stacking`: the weights of an average of models.
- `inflation`, `remoteness`: the factors on a std, and how far a prediction lies from the runs.
"""
