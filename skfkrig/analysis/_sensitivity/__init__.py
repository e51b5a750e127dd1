"""Which inputs matter, and how: effects, Sobol indices and separability."""
