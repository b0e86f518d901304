"""Dynamic linear models for single sensors (Ma and Pigné, 2019)."""
