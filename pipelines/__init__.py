"""The paper's studies. Run one with ``python -m pipelines.NAME CONFIG.toml``."""
