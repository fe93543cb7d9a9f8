"""Python imports this as it starts, in each process of a test that runs in lockstep."""

import os

import participant

participant.join(os.environ[participant.CLOCK_VARIABLE])
