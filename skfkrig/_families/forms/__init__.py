"""Models of curves and fields in another form: aligned, warped, or as principal components."""
