"""Intervals. Each is a function from figures to figures and notes, and changes nothing in place."""
