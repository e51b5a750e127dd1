"""Numerical core: arrays in, arrays out. Imports nothing from the layers above it."""
