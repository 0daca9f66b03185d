"""Compiled linear algebra and elementary functions."""
