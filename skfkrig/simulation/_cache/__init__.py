"""Finished runs on disk, and the fingerprints that say which simulator made them."""
