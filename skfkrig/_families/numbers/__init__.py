"""Models of outputs that are numbers, and their wrappers for groups, replicates and many runs."""
