"""Finds and reads the channel array in a user's file."""
