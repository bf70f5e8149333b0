"""The moves of the constrained sampler, one a module, each acting on eight lanes."""
