"""Well logs and travel times."""
