"""Propagation methods: how the outputs scatter."""
