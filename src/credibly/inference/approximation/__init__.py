"""Approximations to the posterior, from which the sampler makes its proposals."""
