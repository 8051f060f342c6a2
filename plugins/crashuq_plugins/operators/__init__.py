"""Operators: one output from others."""
