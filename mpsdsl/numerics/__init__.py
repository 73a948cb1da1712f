"""Array code that knows nothing of terms or models. Private."""
