"""Design spaces: the kinds of factor, and the map between their values and the unit cube."""
