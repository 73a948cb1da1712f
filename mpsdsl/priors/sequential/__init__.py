"""Sequential simulation from a training image, and the prior that it defines."""
