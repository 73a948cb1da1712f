"""Where to drill: what a well is expected to teach, from the draws of an ensemble."""
