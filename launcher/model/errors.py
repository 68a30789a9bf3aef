"""The error for a failure of the cluster or its folder. Bad input raises InputError instead."""


class ClusterError(RuntimeError):
    """The cluster or its folder failed. The message names the cause and the fix."""
