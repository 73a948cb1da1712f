"""`sample` and `invert`: draws from the posterior."""
