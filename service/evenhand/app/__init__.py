"""Use cases: what each request does, apart from HTTP."""
