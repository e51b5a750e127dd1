"""Which runs to make next, and the studies that make them."""
