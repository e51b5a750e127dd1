"""The estimators, one a file. Each holds its arguments and picks its families; see `base`."""
