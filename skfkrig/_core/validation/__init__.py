"""Cross-validation: the folds, and the weights and std inflation that their errors call for."""
