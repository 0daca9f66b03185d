"""Tables in pieces, here or on the workers of a cluster."""
