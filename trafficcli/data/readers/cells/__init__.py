"""What single cells say: numbers, dates and times of day."""
