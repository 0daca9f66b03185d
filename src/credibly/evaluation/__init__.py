"""Scores, information criteria and lift, as plain functions on arrays."""
