"""The six functions of R's polyapost. Private: import them from `polyapost_py`."""
