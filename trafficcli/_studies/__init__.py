"""Work that takes many runs. Each study has its steps, its result and its page in a folder."""
