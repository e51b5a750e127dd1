"""Cross-validation, and what its errors call for.

- `folds`, `structure`, `kinship`: which runs are left out together, given the design.
- `inflation`, `remoteness`: the factors on a std, and how far a prediction lies from the runs.
"""
