"""Executors: where runs execute."""
