"""Checked runs as a fit takes them.

- `runs`, `target`: the user's rows in numbers, and the kind of output.
- `training`, `field_training`, `query`: the runs that members see, and the rows that they predict.
- `transforms`, `maps`, `standardisation`: the way from y to the standardised outputs.
- `repeats`, `copies`, `replicates`: rows that share a setting.
- `constants`: the outputs on which the runs agree.
- `steps`: known slopes as further runs.
- `validation`, `subsets`: the folds, and the runs to search on where there are many.
"""
