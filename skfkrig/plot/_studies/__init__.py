"""Displays of analyses and designs."""
