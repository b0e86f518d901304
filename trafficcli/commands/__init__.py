"""One module a verb, each with `run(words)`; `arguments` and `config` serve them all."""
