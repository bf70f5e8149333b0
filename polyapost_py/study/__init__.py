"""Sampling designs and repeated-sampling studies. Private: import from `polyapost_py`."""
