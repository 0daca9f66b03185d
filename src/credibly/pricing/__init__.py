"""The pricing model, its fit, premiums, tariffs, credibility and simulated losses."""
