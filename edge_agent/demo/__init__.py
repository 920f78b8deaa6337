"""A whole substation in one process: simulators, a broker, the agent and a subscriber."""
