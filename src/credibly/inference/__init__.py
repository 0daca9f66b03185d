"""Arrays in, draws out: families, priors, latent fields, samplers and diagnostics."""
