"""The runs and claims behind docs/papers.md. Each paper has a module that declares a `PAPER`."""
