"""A reserve, with its cash flows and intervals."""
