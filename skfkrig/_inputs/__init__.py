"""Users' tables to checked, scaled float arrays, and every message about bad data."""
