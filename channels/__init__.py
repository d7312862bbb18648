"""Sets of channels: how files are read, what their axes mean, and how environments draw from them."""
