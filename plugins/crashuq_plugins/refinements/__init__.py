"""Strategies by which a study adds runs."""
