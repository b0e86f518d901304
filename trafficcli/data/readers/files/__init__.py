"""From files of any kind to sheets of cells."""
