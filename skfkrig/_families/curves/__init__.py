"""Models of curves with a correlation along t."""
