"""Small probabilities of passing a limit."""
