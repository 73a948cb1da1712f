"""Steady groundwater flow: heads and pumping tests."""
