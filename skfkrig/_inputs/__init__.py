"""Users' data to checked, scaled arrays, and every message about bad data.

- `tables`: arrays and data frames as columns, and back.
- `encoding`, `nominal`, `splitting`: the inputs, the nominal run, and the groups and folds.
- `periods`: inputs that come round again.
- `targets`, `fields`, `bounds`, `fill_values`: the outputs, their grid, limits and stand-ins.
- `gradients`: the outputs' known slopes.
- `prepared`: the checked runs as a fit takes them.
- `pipelines`, `round_trip`: an estimator inside a Pipeline, and its inputs before the steps.
- `checks`, `sizes`: checks of arguments, and the largest sizes.
- `printing`: results as short tables, in text and in HTML.
"""
