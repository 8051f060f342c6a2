"""Reporters: results to something to look at."""
