"""Many runs at once: sweeps, tuning, studies and the benchmark. All use the same runner."""
