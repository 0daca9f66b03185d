"""Point estimates: maximum likelihood, credibility and Monte Carlo EM."""
