"""Well logs, and the collars that place them."""
