"""The numerics of one row of an MDMC, given the rows before it."""
