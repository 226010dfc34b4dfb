"""What is simulated, as plain data in the user's units."""
