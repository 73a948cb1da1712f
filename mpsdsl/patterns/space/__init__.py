"""From a training image's patterns to points in a kernel space, and their clusters."""
