"""Terms, the models that add them up, and the protocols through which inference sees them."""
