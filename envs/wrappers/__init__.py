"""Wrappers that give a task a form that is easier to learn."""
