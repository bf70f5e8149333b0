"""Samplers on arrays. Private: the public names are those of `polyapost_py` itself."""
