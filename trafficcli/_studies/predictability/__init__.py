"""`traffic predictability`: the least error that any model could reach."""
