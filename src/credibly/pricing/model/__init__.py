"""What a model and a fit hold, and how they are shown and saved."""
