"""Tunes scikit-learn's estimators on the data sets that it ships, beside Optuna's samplers."""
