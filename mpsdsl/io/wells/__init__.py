"""Well logs, and the collars, datums and paths that place them."""
