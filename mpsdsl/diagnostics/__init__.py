"""Findings: what a result says of the data, the model and the sampler that made it."""
