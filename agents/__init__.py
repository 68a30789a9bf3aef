"""All that runs inside one node. Private: use `ohmesh agent` or `import ohmesh`."""

__all__: list[str] = []
