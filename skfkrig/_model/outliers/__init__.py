"""Finding the runs that the others contradict, such as one that did not converge.

A bad run bends theta towards itself, so its left-out error is only a few stds. Such an error is
therefore just a lead. The verdict comes from a trial fit that has never seen the run.
"""
