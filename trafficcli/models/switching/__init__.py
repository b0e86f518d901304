"""The conditionally Gaussian observed Markov fuzzy switching model (Bouyahia et al., 2023)."""
