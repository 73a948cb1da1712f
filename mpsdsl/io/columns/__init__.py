"""From the columns of a table to coordinates and values."""
