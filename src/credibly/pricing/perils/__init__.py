"""One tariff for the sum of several perils."""
