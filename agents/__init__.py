"""All that runs inside one node. Private: use `ohmesh agent` or `ohmesh.launcher`."""

__all__: list[str] = []
