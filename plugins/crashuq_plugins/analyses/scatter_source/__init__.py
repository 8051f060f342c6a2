"""The analysis `scatter-source`."""
