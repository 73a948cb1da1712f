"""Terms that say what images are plausible before any measurement."""
