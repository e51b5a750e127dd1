"""Matching a simulator's unknown inputs to measurements."""
