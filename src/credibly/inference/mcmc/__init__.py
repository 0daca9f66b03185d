"""Exact draws from the posterior, and measures of their convergence."""
