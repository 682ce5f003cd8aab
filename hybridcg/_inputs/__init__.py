"""Checks what the user gives and what the objective returns."""
