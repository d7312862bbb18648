"""What is not about radios: checked settings, errors, whole-file writes, array types and compiling."""
