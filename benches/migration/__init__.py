"""The benchmark of `aclbridge migrate`. docs/migration.md has its method and figures."""
