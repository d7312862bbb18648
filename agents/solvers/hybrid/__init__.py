"""Agents that choose the analog beams."""
