"""What a sensor usually reads, by time of day, kind of day and season."""
