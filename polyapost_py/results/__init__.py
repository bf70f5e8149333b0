"""What an estimator found: estimates, tables and tests, and pooling them."""
