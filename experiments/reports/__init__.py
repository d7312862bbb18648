"""Run folders become tables and pictures."""
