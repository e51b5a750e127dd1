"""Finding the runs that the others contradict, such as one that did not converge.

A bad run bends theta towards itself, so its left-out error is only a few stds. Such an error
therefore just makes it a candidate. The test is by a trial fit that has never seen the run.

- `trials`: the loop, which refits without the candidates and tests them.
- `candidates`: one score for each run, and which runs are worth a trial.
- `significance`: the test.
- `codes`: failed runs that all hold one value, which are tested together, and first.

The `Target` says how large a run's error is, for its kind of output.
"""
