"""Dempster-Shafer evidence theory: bounds on the distribution of an output."""
