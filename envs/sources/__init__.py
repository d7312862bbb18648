"""Where an environment's channels come from: the paper's model, a set of channels, or a user's function."""
