"""One TOML file per device model."""
