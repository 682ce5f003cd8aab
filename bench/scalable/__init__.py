"""Constrained problems at the sizes that users bring, with exact first derivatives."""
