"""One module a verb, each with `run(words)`; `arguments` and `printing` serve them all."""
