"""Scoring models and tariffs against each other."""
