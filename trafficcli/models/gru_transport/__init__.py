"""A learned filter whose transition and gain follow the road."""
