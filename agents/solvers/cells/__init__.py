"""Solvers and rules for several cells."""
