"""Forecasters, one package a family. Each has a config in `conf/model/`."""
