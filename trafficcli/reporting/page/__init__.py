"""The HTML pages: their verdicts, their explorer and their data."""
