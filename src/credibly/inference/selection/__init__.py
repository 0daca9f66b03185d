"""Choosing terms and their scales, by the marginal likelihood of a quadratic approximation."""
