"""One module a method. Private: import the estimators from `polyapost_py`."""
