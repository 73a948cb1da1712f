"""`fit` and `select`: priors learned from training images."""
