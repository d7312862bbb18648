"""Flags in, text out. Nothing else prints."""

from .program import main

__all__ = ["main"]
