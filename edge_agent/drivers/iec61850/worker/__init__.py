"""What runs in the worker process. It imports only small parts of the standard library."""
