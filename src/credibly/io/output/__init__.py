"""Results as files, as JSON and in a notebook."""
