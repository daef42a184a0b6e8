"""Routes, reservations and the searches over them."""
