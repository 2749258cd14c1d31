"""The benchmark of `aclbridge migrate`. docs/performance.md has its method and figures."""
