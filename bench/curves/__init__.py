"""Fits of everyday curves, from good, poor and blind starts, and many at a time."""
