"""Cross-validation: leave out some data, and score what the rest predict of them."""
