"""Curves that end at an event, at a time that the inputs decide.

- `records`, `brackets`: each run's observed points, and the times between which it ended.
- `duration`: kriging of how long a run lasts.
- `evidence`: what tells an event from a record that is cut short.
- `ending`, `ended_member`: the curves on a time that is stretched to their ends, and the way back.
"""
