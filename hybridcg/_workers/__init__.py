"""Gets points evaluated on other threads, processes and machines."""
