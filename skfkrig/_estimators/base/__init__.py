"""What the estimators share. A fit starts at `fitting`.

- `fitting`, `tables`, `predicting`: the five steps, their arguments, and the methods of a model.
- `outputs`, `curves`, `fields`: what separate outputs, curves and fields each add.
- `access`, `readout`, `ended_readout`: what the analyses may know of a fitted estimator.
- `docstrings`: the paragraphs that the estimators' docstrings share.
"""
