"""Sequential Monte Carlo: particles that draw a prior's path and look ahead to the data."""
