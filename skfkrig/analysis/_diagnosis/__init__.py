"""Whether an emulator can be trusted.

- `diagnosis`: the public function, and its estimates of error and coverage.
- `refits`: predictions of held-out runs, by clones that are fitted afresh.
- `advice`: the sentences that tell the user what to do.
"""
