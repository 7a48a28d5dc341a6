"""The command line, benchmarks, sweeps, reports and the case study."""
