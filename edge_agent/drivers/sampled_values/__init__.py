"""RMS currents and voltages from a merging unit's Sampled Values (IEC 61850-9-2LE)."""

from edge_agent.drivers.sampled_values.driver import SampledValuesDriver, probe

__all__ = ["SampledValuesDriver", "probe"]
