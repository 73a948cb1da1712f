"""The Markov chain engine that annealing, sampling, polishing and reconstruction share."""
