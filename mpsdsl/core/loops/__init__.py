"""The building blocks of compiled scalar loops."""
