"""Tuning an agent's hyperparameters: a space, trials on validation channels, and a score on fresh ones."""
