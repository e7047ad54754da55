"""The user's constraints: reading, checking and evaluating them."""
