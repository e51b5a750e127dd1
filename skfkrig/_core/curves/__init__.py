"""Curves with correlation R_x (x) R_t, and the solvers for each pattern of gaps."""
