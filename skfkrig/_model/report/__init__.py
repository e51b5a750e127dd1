"""What a fit tells the user: its attributes, its summary and its warnings."""
