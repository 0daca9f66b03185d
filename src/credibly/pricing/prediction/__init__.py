"""From a fit and new rows to premiums and the laws of their claims."""
