"""The estimators that only one of the five papers uses."""
