"""What was executed is explained as a planned schedule is."""

from ipsc.scheduling.network.explain import attention, headline  # noqa: F401
