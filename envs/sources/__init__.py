"""Where an environment's channels come from: the paper's model, a stored set, or a user's function."""
