"""Likelihoods: one module per family."""
