"""Stored channels: what their axes mean, and the sets that environments draw from."""
