"""The methods that rest on link ratios."""
