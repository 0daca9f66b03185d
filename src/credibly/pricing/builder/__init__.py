"""`build`: from policies and candidate columns to a model, its fit and how it was chosen."""
