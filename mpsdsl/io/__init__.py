"""Reading files. Private: use the names that `mpsdsl` exports."""
