"""Electrical resistivity: direct current between surface and borehole electrodes."""
