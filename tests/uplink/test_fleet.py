from benchmarks import fleet


def test_a_small_fleet_loses_nothing_in_a_common_outage(tmp_path):
    figures = fleet.run(tmp_path, 3, outage_s=40, speed=40, mqtt="reconnect_max_s = 0.2")
    assert figures["samples"] > figures["backlog"] > 0
    assert {name: figures[name] for name in fleet.MUST_BE_ZERO} == dict.fromkeys(fleet.MUST_BE_ZERO, 0)
