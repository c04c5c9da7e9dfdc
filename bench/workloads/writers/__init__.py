"""Each program's writer of workloads."""

from bench.workloads.writers import held_out, large, tuning

WRITERS = tuning.WRITERS | held_out.WRITERS | large.WRITERS
