"""Plots, HTML reports and workbooks."""
