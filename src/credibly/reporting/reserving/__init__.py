"""Plots, reports and workbooks of reserves and back-tests."""
