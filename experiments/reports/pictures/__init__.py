"""A comparison's pictures. Importing any of these files loads Matplotlib."""
