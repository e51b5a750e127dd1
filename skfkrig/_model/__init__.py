"""A fit as a value, and all that is worked out from it in the user's units.

- `fit`: the `Fit`, which holds everything that a fitted estimator knows.
- `inflation`: step 4, the factors on the std that held-out errors call for.
- `scaling`: from standardised outputs back to the user's units.
- `prediction`: means, stds, intervals, covariances, draws and gradients at new rows.
- `left_out`: each run as the other runs predict it.
- `propagation`: the distribution of an output whose inputs are uncertain.
- `updating`: adding runs with the parameters held.
- `curves/`: what a fit to curves or fields adds.
- `outliers/`: finding the runs that the others contradict.
- `report/`: step 5, the attributes, the summary and the warnings.
- `saving/`: the file formats.

What differs between numbers, curves and fields is mostly asked of the runs' `Target`.
"""
