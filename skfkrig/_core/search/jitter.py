"""The names of `noise` that concern the jitter."""

from .noise import FINAL_JITTER, SEARCH_JITTER, checked, under_jitter

__all__ = ["FINAL_JITTER", "SEARCH_JITTER", "checked", "under_jitter"]
