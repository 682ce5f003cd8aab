"""Comparisons of hybridcg with other libraries. The package never imports this."""
