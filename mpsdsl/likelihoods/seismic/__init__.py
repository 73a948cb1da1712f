"""Post-stack seismic: a wavelet, convolved with the reflections down each trace."""
