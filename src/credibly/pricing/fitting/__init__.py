"""From a model and its policies to a fit."""
