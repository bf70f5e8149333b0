"""The simulations of the five papers, run again. See docs/replications.md."""
