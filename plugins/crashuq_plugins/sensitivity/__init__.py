"""Sensitivity methods: which parameters matter."""
