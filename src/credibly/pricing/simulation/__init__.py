"""The predictive distribution of what a portfolio will cost."""
