"""Regression models: their fits, coefficients, predictions and effects."""
