"""A pretrained network that forecasts any road, and what it is shown of one."""
