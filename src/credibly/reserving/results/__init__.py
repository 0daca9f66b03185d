"""A reserve, with its cash flows, capital, file and sheets of selections."""
