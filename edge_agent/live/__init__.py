"""The parts of the running agent, which agent.py joins."""
