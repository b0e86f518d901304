"""A function for each verb, which takes its words; `arguments` and `printing` serve them all."""
