"""Reading and writing files. Private: use the names that `mpsdsl` exports."""
