"""A local policy for several cells, trained through the gradient of the rates."""
