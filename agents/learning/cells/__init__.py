"""One local policy that all cells share."""
