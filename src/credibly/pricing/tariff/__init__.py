"""Rating tables from a fit: a base rate, and relativities that multiply it."""
