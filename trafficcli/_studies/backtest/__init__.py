"""`traffic backtest`: training and scoring one model over rolling origins."""
