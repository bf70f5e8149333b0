"""The steps that adjust weights. Each serves every source of weights."""
