"""Finished runs on disk, and the fingerprints that say which simulator made them.

- `cache`: one file for each run, in a folder for each simulator.
- `keys`: the names of those files and folders.
- `identity`, `record`: which folder is a simulator's, and which simulators have used a folder.
- `fingerprint`, `descriptions`: the code and values that a simulator reaches, and a text for each.
- `bytecode`, `sources`: reading compiled code, and telling the user's modules from a library's.

What `keys`, `descriptions` and `bytecode` hash is part of the cache's format.
"""
