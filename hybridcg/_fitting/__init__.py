"""Fits of models to data."""
