"""Runs at several levels of fidelity, such as a coarse and a fine mesh.

Each level has whole fits of its own, which is why this family lies above the others.

- `family`: what is tried at each level, from the cheapest up.
- `part`: one fit to one level's runs, and the use that it makes of the level below.
- `level`: the average of a level's parts, and how its error comes from those below.
- `facts`: the lines of the summary.
- `member`: the levels as one member, which answers each row at its own level.
"""
