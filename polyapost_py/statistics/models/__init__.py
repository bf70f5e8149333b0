"""Regression models: from a formula to coefficients and predictions."""
