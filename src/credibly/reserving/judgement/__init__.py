"""What the actuary lays over a method: blends, inflation and the booked reserve."""
