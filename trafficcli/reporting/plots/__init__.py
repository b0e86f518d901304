"""Results as exhibits, and drawing those."""
