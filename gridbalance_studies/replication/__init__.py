"""The replication of Wu and Kapuscinski (2011): its cases, its tables and its claims."""
