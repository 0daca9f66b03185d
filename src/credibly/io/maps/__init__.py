"""From a map or a list to areas and their neighbours."""
