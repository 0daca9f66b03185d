"""The latent Gaussian model: its likelihood, priors and fields."""
