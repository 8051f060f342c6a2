"""Data types: parameters, the four output levels, and runs."""
