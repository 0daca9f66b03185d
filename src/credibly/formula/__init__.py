"""Formula text to terms, and terms to a design that remembers its levels and knots."""
