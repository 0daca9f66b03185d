"""Checked triangles."""
