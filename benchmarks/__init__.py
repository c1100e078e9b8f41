"""Speed and quality benchmarks. `make bench` runs them and rewrites docs/performance.md."""
