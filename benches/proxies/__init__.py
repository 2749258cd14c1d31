"""Measures aclbridge beside nginx and HAProxy. `benches/run` starts it."""
