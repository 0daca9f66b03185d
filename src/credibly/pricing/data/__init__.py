"""Checked policies, with their exposure, claims and histories."""
