"""Physics whose calls are costly and counted, and `Forward`, which takes a user's own."""
