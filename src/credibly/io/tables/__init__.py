"""A table whose columns are typed on request, and whose messages name the user's rows."""
