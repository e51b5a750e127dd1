"""Whether an emulator can be trusted.

- `diagnosis`: the public function, which joins the tests, the figures and the advice.
- `refits`: predictions of held-out runs, by clones that are fitted afresh.
- `fresh`: predictions of the user's test runs, by the model itself.
- `figures`: errors, R² and coverage, overall and for each output.
- `correction`: from the error at held-out runs to that at new ones.
- `advice`: the sentences that tell the user what to do.
- `result`: the `Diagnosis`, and how it prints.
"""
