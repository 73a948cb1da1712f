"""The multigrid Markov mesh: a normalised prior in 2D and 3D that is learned from images."""
