"""Checks the verdicts of `minimize_local` on generated problems whose minimum is known."""
