"""What every reader needs: files, text, names, limits and messages."""
