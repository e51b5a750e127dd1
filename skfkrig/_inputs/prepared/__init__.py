"""Checked runs as a fit takes them: distinct, transformed, standardised and put into folds.

- `runs`, `target`: the user's rows with the arrays that go with each, and the kind of output
- `training`, `field_training`: the runs as models are conditioned on them
- `query`: the rows at which they predict
- `transforms`, `maps`, `standardisation`: the way from y to the modelled outputs, and back
- `repeats`, `copies`, `replicates`: rows that share a setting, and their means and scatter
- `subsets`: the few of many runs that are searched on
- `validation`: the kind of design, and the folds that are fair to it
"""
