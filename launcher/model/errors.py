"""The launcher's own failure, apart from bad input (InputError)."""


class ClusterError(RuntimeError):
    """The cluster or its folder failed. The message names the cause and the fix."""
