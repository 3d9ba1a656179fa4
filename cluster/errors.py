"""Errors of the infrastructure, as opposed to errors of the tasks that run on it."""


class ClusterError(RuntimeError):
    """A scheduler, worker or server failed. The message names the cause and the remedy."""


class SetupError(ClusterError):
    """The cluster or server that the user named is unreachable or misconfigured."""


class WorkerDied(RuntimeError):
    """Every worker that ran a task, or one step of it, died."""
