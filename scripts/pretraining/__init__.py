"""The data from which `pretrain.py` makes anyroad's weights."""
