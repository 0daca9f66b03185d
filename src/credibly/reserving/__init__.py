"""The triangle, one module per reserving method, the result and the back-test."""
