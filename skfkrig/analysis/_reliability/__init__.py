"""The probability of meeting a specification, or of a rare failure."""
