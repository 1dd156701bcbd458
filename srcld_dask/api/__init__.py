"""The public verbs: each opens its input, runs one stage and keeps the outcome."""
