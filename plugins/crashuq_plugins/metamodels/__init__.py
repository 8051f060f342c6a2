"""Metamodels for numbers, curves and fields."""
