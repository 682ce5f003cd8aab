"""Comparisons on problems that are more than a scalar in a box."""
