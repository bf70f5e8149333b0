"""Samples, statistics, known facts and estimates. Private: import from `polyapost_py`."""
