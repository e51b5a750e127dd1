"""Saved models: the current format, and the migrations from older ones."""
