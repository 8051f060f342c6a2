"""Samplers: designs of experiments."""
