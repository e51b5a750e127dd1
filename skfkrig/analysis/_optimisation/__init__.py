"""The best setting: for one objective, for several, or for meeting a specification."""
