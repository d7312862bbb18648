"""Features that a policy can learn from, and `Guided`, which offers them to any RL library."""
