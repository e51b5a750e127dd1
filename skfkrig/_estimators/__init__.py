"""The estimators, one a file, over a shared base."""
