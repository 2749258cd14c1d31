//! Listeners, TLS, limits, the admin endpoints and reloading.
