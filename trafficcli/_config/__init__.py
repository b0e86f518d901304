"""From a user's words to a whole, checked config. This is the only package that uses Hydra."""
