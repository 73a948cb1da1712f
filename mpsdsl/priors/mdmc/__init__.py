"""The multidimensional Markov chain (MDMC) of Nerhus (2009)."""
