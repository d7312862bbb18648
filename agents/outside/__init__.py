"""Adapters that make an agent of a user's function, or of another library's model with its wrappers."""
