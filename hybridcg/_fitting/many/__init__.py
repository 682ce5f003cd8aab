"""One model fitted to many rows of data."""
