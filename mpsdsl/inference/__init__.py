"""Algorithms that work on any model. Private: use the names that `mpsdsl` exports."""
