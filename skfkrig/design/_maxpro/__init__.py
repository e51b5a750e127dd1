"""The search for a MaxPro design in the unit cube."""
