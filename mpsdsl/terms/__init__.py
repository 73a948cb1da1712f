"""One file a term. Private: use the names that `mpsdsl` exports."""
