"""Terms that compare an image with measurements."""
