"""Travel times between sources and receivers."""
