"""A fit as a value: weighing, calibration, the user's units, the report and the file format."""
