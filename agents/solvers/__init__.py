"""Agents that compute each decision afresh: formulas, searches and solvers."""
