"""R's formula language: from a formula and some columns to a model's matrix."""
