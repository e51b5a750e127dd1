"""What the estimators share: fitting, predicting, and the paragraphs of their docstrings."""
