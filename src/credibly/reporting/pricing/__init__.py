"""Plots, reports and workbooks of fits, tariffs, comparisons and simulations."""
