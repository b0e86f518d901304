"""The one training loop. `settings` is free of torch, so that any model may import it."""
