"""What a fit to curves or fields adds: bands, a floor, filled gaps and other cells."""
