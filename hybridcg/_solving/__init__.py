"""The entry points, and the way from them through the core."""
