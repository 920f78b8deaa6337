"""The JSON output's topics. Ids are checked when the site file is loaded, so none adds a level."""


def topic(site: str, transformer: str, name: str) -> str:
    return f"substation/{site}/{transformer}/{name}" if transformer else f"substation/{site}/{name}"
