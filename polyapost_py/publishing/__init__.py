"""Tables for a paper: their layout, what is hidden in them, and their exports."""
