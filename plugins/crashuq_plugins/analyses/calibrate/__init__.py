"""Bayesian calibration of the parameters against physical tests."""
