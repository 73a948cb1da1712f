"""What the algorithms return. Everything here holds NumPy arrays and plain values."""
