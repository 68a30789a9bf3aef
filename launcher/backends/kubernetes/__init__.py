"""Nodes as pods, reached only through `kubectl`. See docs/kubernetes.md."""
