"""From the files that hold a tariff, ours or from elsewhere, to its tables."""
