"""Files that come with the readings: graphs, holidays and weather."""
