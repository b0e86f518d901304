"""`traffic sweep`: trying many settings, and choosing on validation."""
