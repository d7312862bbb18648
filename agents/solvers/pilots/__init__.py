"""Agents that measure the channel before they send."""
