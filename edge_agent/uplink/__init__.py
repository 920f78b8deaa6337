"""Publishes what the store has committed: JSON and Sparkplug B over MQTT."""

from edge_agent.uplink.uplink import Uplink, UplinkHealth, check_credentials

__all__ = ["Uplink", "UplinkHealth", "check_credentials"]
