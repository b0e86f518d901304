"""What a user would try first, and what every other model has to beat."""
