"""Ways of modelling, one a file. Each proposes members, which are fitted predictors."""
