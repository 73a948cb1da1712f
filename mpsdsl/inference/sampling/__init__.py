"""`sample`: draws from the posterior."""
