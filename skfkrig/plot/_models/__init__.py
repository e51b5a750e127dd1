"""Displays of a fitted model and of its checks."""
