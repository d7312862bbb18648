"""Stable-Baselines3 policies on the equivariant network. Importing these modules loads torch."""
