"""ZeroMQ between the master and its workers."""
