"""From draws of coefficients to means, claim counts and costs."""
